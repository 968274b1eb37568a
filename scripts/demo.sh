#!/usr/bin/env bash
# Simulates the island with gravity into a new folder under runs/, and draws the last frame.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

folder=runs/demo
for ((number = 2; ; number++)); do
    [[ -e $folder || -L $folder ]] || break
    folder=runs/demo-$number
done

.venv/bin/tonertu run examples/demo.toml -o "$folder"
.venv/bin/tonertu plot "$folder" -o "$folder/island.png" --width 900 >/dev/null
echo "The picture is $PWD/$folder/island.png"
