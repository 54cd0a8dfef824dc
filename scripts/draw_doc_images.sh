#!/usr/bin/env bash
# Redraw the manual's pictures of a forecast and of Mali, from the results folder given or a new run.
# Needs the active environment, pvpython and xvfb-run.
set -euo pipefail
images="$(dirname "${BASH_SOURCE[0]}")/../docs/images"
results="${1:-}"
if [ -z "$results" ]; then
    results="$(mktemp -d)"
    trap 'rm -rf "$results"' EXIT
    python -m spatial.mali --out "$results"
fi
for name in maps.png arrival.png animation.gif; do
    cp "$results/$name" "$images/mali-$name"
done
hiv="$(mktemp -d)"
python -m spatial run mali-hiv --set output.animation=false --out "$hiv"
cp "$hiv/maps.png" "$images/mali-hiv-maps.png"
rm -r "$hiv"
ahead="$(mktemp -d)"
python -m spatial forecast districts --origin 2031-03-17 --out "$ahead"
cp "$ahead/forecast.png" "$images/forecast.png"
rm -r "$ahead"
xvfb-run -a -s -noreset pvpython "$results/view.py" "$images/mali-paraview.png"
