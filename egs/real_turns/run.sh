#!/usr/bin/env bash
# Runs the shared stages with the settings of recipe.yaml. Takes every option of ../../run.sh.
exec "$(dirname "${BASH_SOURCE[0]}")/../../run.sh" --recipe real_turns "$@"
