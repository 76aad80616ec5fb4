#!/bin/bash
# Usage: fuzz/run.sh [SECONDS [TARGET...]]
# Runs the targets at the same time under libFuzzer, on stable Rust. It needs a C++ compiler.
# Each one's corpus, log and failing inputs go to target/fuzzing/TARGET.
set -euo pipefail
cd "$(dirname "$0")/.."
seconds=${1:-300}
targets=("${@:2}")
((${#targets[@]})) || mapfile -t targets < <(sed -n 's/.*Target { name: "\([^"]*\)".*/\1/p' tests/fuzz/targets/mod.rs)
built=${CARGO_TARGET_DIR:-target}

# The same versions as the product.
cp Cargo.lock fuzz/
RUSTC_WRAPPER=$PWD/fuzz/instrument.sh cargo build --manifest-path fuzz/Cargo.toml --target-dir "$built"

fuzz() {
    local folder=target/fuzzing/$1 verdict=passed
    mkdir -p "$folder/corpus"
    FUZZ_TARGET=$1 FUZZ_CORPUS=$folder/corpus nice -n 10 "$built/debug/iwf-fuzz" \
        -max_total_time="$seconds" -max_len=8192 -timeout=60 -print_final_stats=1 \
        -artifact_prefix="$folder/" "$folder/corpus" >"$folder/log" 2>&1 || verdict="FAILED, see $folder/log"
    echo "$1: $(awk '/number_of_executed_units/ { print $2 }' "$folder/log") executions, $verdict"
    [[ $verdict == passed ]]
}

pids=()
for target in "${targets[@]}"; do
    fuzz "$target" &
    pids+=($!)
done
status=0
for pid in "${pids[@]}"; do
    wait "$pid" || status=1
done
exit "$status"
