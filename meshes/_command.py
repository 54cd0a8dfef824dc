"""`python -m meshes`: its flags are the keys of a scenario's `[mesh]` table."""

import argparse
from pathlib import Path
from typing import Any

from epifield._errors import InputError
from epifield._overrides import apply_override, parse_overrides, parse_value
from epifield._scenario import validate
from meshes._api import check_destination, countries, write
from meshes._spec import MODEL, SCRIPT_ENDINGS, MeshSpec

_EXAMPLES = """examples:
  python -m meshes --country Senegal --roads schematic --out senegal.msh
  python -m meshes --boundary districts.zip --roads roads.gpkg --towns towns.xlsx \\
      --set roads.class=highway --set population.attribute=POP2020 --out region.msh
  python -m meshes --file region.geo --crs EPSG:32630 --population 250000

docs/regions.md describes every key, and docs/gmsh.md your own gmsh work."""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m meshes",
        description="Mesh a region, with its roads, towns, zones and people. Lengths are in km.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument_group("the region").add_argument
    add("--country", metavar="NAME", help="a bundled country, by name or ISO code")
    add("--boundary", metavar="FILE", help="polygons in any format that GDAL reads")
    add("--districts", metavar="FILE", help="polygons that give the boundary, zones and people")
    add("--file", "--geo", metavar="FILE", help="a ready gmsh mesh, or a .geo script to run")
    add("--shape", metavar="NAME", help="interval, rectangle, disc or box")
    add("--bounds", metavar="N", nargs="+", type=float, help="low high for each axis; crops a map")
    add("--unit", metavar="UNIT", help="of the coordinates in --file, such as m")
    add("--crs", metavar="CRS", help="of files that state none: EPSG:32630, or plane for km")
    add("--list-countries", action="store_true", help="print the bundled countries")

    add = parser.add_argument_group("what lies in it").add_argument
    add("--roads", metavar="FILE", help="lines, or 'schematic' to link the towns")
    add("--towns", metavar="FILE", help="points, a CSV or xlsx table, or 'none'")
    add("--zones", metavar="FILE", help="named polygons, or 'none'")
    add("--barriers", metavar="FILE", help="lines that are hard to cross: rivers, fences")
    add("--population", metavar="N|FILE", type=parse_value, help="a total, a raster or polygons")
    add("--road-width", metavar="KM", type=float, help="width of a road's corridor")
    add("--town-radius", metavar="KM", type=float, help="radius of a town of 100,000 people")

    add = parser.add_argument_group("the cells (defaults scale with the region)").add_argument
    add("--size", metavar="KM", type=parse_value, help="edge length far from roads and towns")
    add("--fine-size", metavar="KM", type=float, help="edge length at roads and towns")
    add("--grading", metavar="RATE", type=float, help="growth of edges per km between the two")
    add("--refine", metavar="FACTOR", type=float, help="2 halves every edge")
    add("--max-nodes", metavar="N", type=int, help="refuse a larger mesh (default 2,000,000)")

    add = parser.add_argument_group("other keys and output").add_argument
    add("--set", metavar="KEY=VALUE", action="append", default=[], help="as in roads.layer=main")
    add("--out", metavar="MSH", type=Path, default=Path("region.msh"), help="default region.msh")
    add("--overwrite", action="store_true", help="replace an earlier mesh and its preview")
    return parser


def _table(options: argparse.Namespace) -> dict[str, Any]:
    table = {key: getattr(options, key) for key in MeshSpec.model_fields}
    if options.bounds:
        table["bounds"] = [options.bounds[i : i + 2] for i in range(0, len(options.bounds), 2)]
    table = {key: value for key, value in table.items() if value is not None}
    for key, value in parse_overrides(options.set).items():
        apply_override(table, key.removeprefix("mesh."), value)
    return table


def main(arguments: list[str] | None = None) -> None:
    options = _parser().parse_args(arguments)
    if options.list_countries:
        print(*countries(), sep="\n")
        return
    table = _table(options)
    if not table.keys() & {"country", "boundary", "districts", "file", "shape"}:
        raise InputError("give --country NAME or --boundary FILE. --help lists the options.")
    script = Path(str(table.get("file", ""))).expanduser()
    is_script = script.suffix.lower() in SCRIPT_ENDINGS
    spec = validate(MeshSpec, table | {"file": MODEL} if is_script else table, "mesh")
    check_destination(options.out, options.overwrite)
    if is_script:
        from meshes._msh.model import run_script

        spec = spec.with_gmsh_mesh(run_script(script), script)

    from meshes._build import build_mesh
    from meshes._preview import headline

    mesh = build_mesh(spec)
    path, report, preview = write(mesh, options.out, overwrite=options.overwrite)
    print(headline(mesh))
    for note in mesh.report["notes"]:
        print(f"- {note}")
    print(f"Wrote {path} and {report}. Look at {preview}.")
