#!/usr/bin/env bash
# Fits on pipes and passes the model on as JSON, to list the five test rows predicted highest.
set -euo pipefail
data="$(dirname "$0")/../sample_data"

causalreg fit <(gzip -c "$data/obs.csv") "$data/shifted.csv" --target y --json |
  causalreg predict - "$data/test.csv" --keep y |
  tail -n +2 |
  LC_ALL=C sort -t, -k2,2gr |
  sed -n 1,5p
