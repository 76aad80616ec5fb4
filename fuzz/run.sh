#!/bin/bash
# Usage: fuzz/run.sh [SECONDS [TARGET...]]
# Runs each target for so long under libFuzzer, one on each core. It needs a C++ compiler.
# Each one's corpus, log and failing inputs go to target/fuzzing/TARGET.
set -euo pipefail
cd "$(dirname "$0")/.."
seconds=${1:-300}
targets=("${@:2}")
((${#targets[@]})) || mapfile -t targets < <(sed -n 's/.*Target { name: "\([^"]*\)".*/\1/p' tests/fuzz/targets/mod.rs)

# The same versions as the product.
cp Cargo.lock fuzz/
RUSTC_WRAPPER=$PWD/fuzz/instrument.sh cargo build --manifest-path fuzz/Cargo.toml --release --target-dir target/fuzzing

fuzz() {
    local folder=target/fuzzing/$2 verdict=passed
    mkdir -p "$folder/corpus"
    FUZZ_TARGET=$2 FUZZ_CORPUS=$folder/corpus nice -n 10 target/fuzzing/release/iwf-fuzz \
        -max_total_time="$1" -max_len=8192 -timeout=60 -print_final_stats=1 \
        -artifact_prefix="$folder/" "$folder/corpus" >"$folder/log" 2>&1 || verdict="FAILED, see $folder/log"
    echo "$2: $(awk '/number_of_executed_units/ { print $2 }' "$folder/log") executions, $verdict"
    [[ $verdict == passed ]]
}

export -f fuzz
printf '%s\n' "${targets[@]}" | xargs -n 1 -P "$(nproc)" bash -c 'fuzz "$@"' - "$seconds"
