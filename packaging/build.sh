#!/bin/bash
# Builds the Debian package into target/debian. It needs cargo-deb and dpkg-dev.
set -euo pipefail
cd "$(dirname "$0")/.."

rm -rf target/manuals
cargo run --locked --example manuals -- target/manuals

# Messages in the binary name source files. They must not name the machine that built it.
cargo_home=${CARGO_HOME:-$HOME/.cargo}
for map in "$PWD=." "$cargo_home=cargo" "$(rustc --print sysroot)=rust" "$cargo_home"/registry/src/*/; do
    [[ $map == *=* ]] || map=${map%/}=crates
    RUSTFLAGS+=" --remap-path-prefix=$map"
    CFLAGS+=" -ffile-prefix-map=$map"
done
export RUSTFLAGS CFLAGS
cargo deb --locked "$@"
