#!/usr/bin/env bash
# The monthly charts of dbplyr and Superset, which are too large for CI. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/../.."

home=$(mktemp -d)
trap 'rm -rf "$home"' EXIT
uv venv --quiet --no-project --python 3.11 "$home"
# Superset 6.1 imports two packages that it does not declare, and fails on later Flask-Caching.
uv pip install --quiet --python "$home" \
  apache-superset==6.1.0 psycopg2-binary rich cachetools flask-caching==2.3.1
SUPERSET="$home/bin/superset" pytest tests/clients -m clients -k 'superset or dbplyr' "$@"
