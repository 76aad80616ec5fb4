#!/bin/bash
# Builds the Debian package, inspects it, and runs the demo from it and from `cargo install`, both
# outside the checkout. Nothing is installed on this machine.
set -euo pipefail
cd "$(dirname "$0")/.."
checkout=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

fail() {
    echo "$*" >&2
    exit 1
}

packaging/build.sh --output "$scratch/iwf.deb"
root=$scratch/root
dpkg-deb --raw-extract "$scratch/iwf.deb" "$root"
(cd "$scratch" && "$root/usr/bin/iwf" demo)

for file in man/man1/iwf.1.gz man/man1/iwf-run.1.gz bash-completion/completions/iwf \
    zsh/vendor-completions/_iwf fish/vendor_completions.d/iwf.fish \
    doc/mcptt-iwf/docs/deployment.md doc/mcptt-iwf/config/units.csv; do
    [[ -s $root/usr/share/$file ]] || fail "the package lacks /usr/share/$file"
done
if grep -rlF -e "$checkout/" -e "${CARGO_HOME:-$HOME/.cargo}/" "$root"; then
    fail "these files name the machine that built them"
fi
grep -q try-restart "$root/DEBIAN/postinst" || fail "an upgrade would not restart the service"
shellcheck packaging/postinst packaging/postrm

# Both only read the unit. The copy names the unpacked binary, which verify looks for.
unit=$root/usr/lib/systemd/system/iwf.service
sed "s|/usr/bin/iwf|$root&|" "$unit" >"$scratch/iwf.service"
complaints=$(systemd-analyze verify --man=no --recursive-errors=no "$scratch/iwf.service" 2>&1) ||
    fail "$complaints"
[[ $complaints != *iwf.service* ]] || fail "$complaints"
systemd-analyze security --offline=yes --threshold=20 --no-pager "$unit" | tail -1

# This shows that what is committed is enough, which holds for any profile.
cargo install --locked --debug --git "file://$checkout" --rev "$(git rev-parse HEAD)" \
    --root "$scratch/cargo" --target-dir target mcptt-iwf
(cd "$scratch" && cargo/bin/iwf demo)
