#!/bin/bash
# Runs rustc for cargo, and adds libFuzzer's coverage counters to this project's crates alone.
case ${CARGO_PKG_NAME:-} in
mcptt-iwf | lmr-adapters | iwf-fuzz)
    set -- "$@" -Cpasses=sancov-module
    for option in level=4 inline-8bit-counters pc-table trace-compares; do
        set -- "$@" "-Cllvm-args=-sanitizer-coverage-$option"
    done
    ;;
esac
exec "$@"
