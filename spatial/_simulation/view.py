"""Show the results in this folder in ParaView, with their border, roads, barriers and towns.

paraview --script=view.py       opens the application
pvpython view.py                opens a plain window
pvpython view.py picture.png    saves a picture
"""

import json
import os
import sys
from pathlib import Path
from typing import Any

from paraview import simple


def find_folder() -> Path:
    if "__file__" in globals():
        return Path(__file__).resolve().parent
    # ParaView 5.11's application does not tell a script where it is, but its command line does.
    record = Path("/proc/self/cmdline")
    words = os.fsdecode(record.read_bytes()).split("\0") if record.exists() else []
    scripts = [word.removeprefix("--script=") for word in words if word.endswith(".py")]
    for folder in [*(Path(script).resolve().parent for script in scripts), Path.cwd()]:
        if (folder / "overlays" / "view.json").exists():
            return folder
    raise FileNotFoundError("Start ParaView in the results folder: paraview --script=view.py")


FOLDER = find_folder()
SETTINGS = json.loads((FOLDER / "overlays" / "view.json").read_text(encoding="utf-8"))
INK = [0.13, 0.15, 0.17]
HEAT = [
    (0.96, 0.95, 0.89),
    (0.98, 0.85, 0.54),
    (0.97, 0.63, 0.31),
    (0.90, 0.36, 0.24),
    (0.72, 0.15, 0.29),
    (0.43, 0.09, 0.34),
]
OVERLAYS = {
    "border": [0.5] * 3,
    "roads": [0.15, 0.27, 0.36],
    "barriers": [0.04, 0.56, 0.62],
    "towns": INK,
}
MOST_NAMES = 12
XVFB = "xvfb-run -a -s -noreset"


def literal(text: str) -> str:
    """ParaView reads `$` as the start of a formula."""
    return text.replace("$", r"\$")


def highest_value(fields: Any, times: list) -> float:
    highest = 0.0
    for time in [*times[:: max(len(times) // 10, 1)], times[-1]]:
        fields.UpdatePipeline(time)
        highest = max(highest, fields.PointData[SETTINGS["field"]].GetRange()[1])
    return highest or 1.0


def show_map(fields: Any, view: Any, highest: float) -> None:
    shown = fields
    if SETTINGS["dimension"] == 3:
        shown = simple.Clip(registrationName="cut", Input=fields)
    display = simple.Show(shown, view)
    simple.ColorBy(display, ("POINTS", SETTINGS["field"]))
    if SETTINGS["dimension"] == 2:
        display.Ambient, display.Diffuse = 1.0, 0.0
    colours = simple.GetColorTransferFunction(SETTINGS["field"])
    colours.AutomaticRescaleRangeMode, colours.ColorSpace = "Never", "RGB"
    steps = [(highest * k / (len(HEAT) - 1), *colour) for k, colour in enumerate(HEAT)]
    colours.RGBPoints = [number for step in steps for number in step]
    display.SetScalarBarVisibility(view, True)
    bar = simple.GetScalarBar(colours, view)
    bar.Title, bar.ComponentTitle, bar.RangeLabelFormat = SETTINGS["label"], "", "%.3g"
    bar.WindowLocation, bar.Position = "Any Location", [0.89, 0.08]
    bar.TitleColor = bar.LabelColor = INK


def show_overlays(view: Any, lift: float) -> None:
    for name, colour in OVERLAYS.items():
        path = FOLDER / "overlays" / f"{name}.vtu"
        if path.exists():
            reader = simple.XMLUnstructuredGridReader(registrationName=name, FileName=[str(path)])
            display = simple.Show(reader, view)
            display.ColorArrayName = ["POINTS", ""]
            display.AmbientColor = display.DiffuseColor = colour
            display.LineWidth, display.PointSize = 1.5, 6
            # ParaView 5.12 renamed Position.
            moved = "Translation" if "Translation" in display.ListProperties() else "Position"
            setattr(display, moved, [0, 0, lift])
    towns = sorted(SETTINGS["towns"], key=lambda town: -town["population"])
    for rank, town in enumerate(towns[:MOST_NAMES]):
        if rank < 5 or town["population"] >= SETTINGS["large_town"]:
            text = simple.Text(registrationName=town["name"], Text=" " + literal(town["name"]))
            label = simple.Show(text, view)
            label.TextPropMode = "Billboard 3D Text"
            label.BillboardPosition = [town["x"], town["y"], 2 * lift]
            label.Color, label.FontSize, label.Justification = INK, 14, "Left"


def show() -> Any:
    fields = simple.XDMFReader(registrationName="fields", FileNames=[str(FOLDER / "fields.xdmf")])
    values = fields.TimestepValues
    times = list(values) if hasattr(values, "__len__") else [values]
    highest = highest_value(fields, times)
    if SETTINGS["dimension"] == 1:
        view = simple.CreateView("XYChartView")
        simple.AssignViewToLayout(view)
        display = simple.Show(simple.PlotData(registrationName="profile", Input=fields), view)
        display.UseIndexForXAxis, display.XArrayName = 0, "Points_X"
        display.SeriesVisibility = [SETTINGS["field"]]
        view.BottomAxisTitle, view.LeftAxisTitle = "x (km)", SETTINGS["label"]
        view.LeftAxisUseCustomRange = 1
        view.LeftAxisRangeMinimum, view.LeftAxisRangeMaximum = 0, 1.05 * highest
    else:
        view = simple.GetActiveViewOrCreate("RenderView")
        view.UseColorPaletteForBackground, view.Background = 0, [1, 1, 1]
        show_map(fields, view, highest)
        left, right, bottom, top, _, _ = fields.GetDataInformation().GetBounds()
        if SETTINGS["dimension"] == 2:
            show_overlays(view, 1e-3 * (right - left))
            view.InteractionMode, view.OrientationAxesVisibility = "2D", 0
            view.CameraParallelProjection = 1
            view.CameraFocalPoint = centre = [(left + right) / 2, (bottom + top) / 2, 0]
            view.CameraPosition = [*centre[:2], 3 * max(right - left, top - bottom)]
            view.CameraParallelScale = 0.55 * max(top - bottom, (right - left) / 1.1)
        else:
            view.CameraPosition, view.CameraFocalPoint = [3, -2, 2], [0, 0, 0]
            view.CameraViewUp = [0, 0, 1]
            view.ResetCamera()
        # Or ParaView resets the camera when it first renders.
        simple._DisableFirstRenderCameraReset()
        clock = simple.AnnotateTimeFilter(registrationName="time", Input=fields)
        unit = literal(SETTINGS["time_unit"]).replace("{", "{{").replace("}", "}}")
        clock.Format = "t = {time:.4g} " + unit
        simple.Show(clock, view).Color = INK
    scene = simple.GetAnimationScene()
    scene.UpdateAnimationUsingDataTimeSteps()
    scene.AnimationTime = view.ViewTime = times[len(times) // 2]
    simple.SetActiveSource(fields)
    return view


def main() -> None:
    in_application = not any(word.endswith(".py") for word in sys.argv[:1])
    displays = [os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY")]
    if sys.platform == "linux" and not in_application and not any(displays) and not sys.argv[1:]:
        sys.exit(f"There is no display. To save a picture: {XVFB} pvpython view.py picture.png")
    view = show()
    if in_application:
        simple.Render(view)
    elif sys.argv[1:]:
        view.ViewSize = [1200, 900]
        simple.SaveScreenshot(sys.argv[1], view)
    else:
        view.ViewSize = [1200, 900]
        simple.Interact(view)


main()
