"""No files import each other in a circle, not even for types or inside functions."""

from graphlib import TopologicalSorter

import grimp


def test_the_files_can_be_put_in_an_order_of_imports():
    graph = grimp.build_graph("epifield", "meshes", "spatial", "structured", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())  # raises, and names any circle
    assert order.index("spatial._solver.problem") < order.index("spatial._commands.execute")
