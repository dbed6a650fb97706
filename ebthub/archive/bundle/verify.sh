#!/bin/sh
# Checks every signature in this bundle, in a keyring of its own.
set -u
cd "$(dirname "$0")" || exit 1
GNUPGHOME=$(mktemp -d) || exit 1
export GNUPGHOME
trap 'rm -rf "$GNUPGHOME"' EXIT
failed=0

run_gpg() {
    gpg --batch --quiet --no-autostart --yes --status-file "$GNUPGHOME/status" "$@" 2>/dev/null
}
report() {
    signer=$(awk '$2 == "VALIDSIG" { print $NF; exit }' "$GNUPGHOME/status")
    if [ "$1" = 0 ] && [ -n "$signer" ]; then
        echo "good    $2: signed by $(grep "^$signer" keys.txt | head -n 1)"
    else
        echo "FAILED  $2"
        failed=1
    fi
}

run_gpg --import keys.asc
run_gpg --verify SHA256SUMS.asc SHA256SUMS
sha256sum --check --quiet SHA256SUMS
report $? SHA256SUMS
for signed in received/*.signed.gpg sent/*.signed.gpg; do
    [ -f "$signed" ] || continue
    run_gpg --decrypt "$signed" | cmp -s - "${signed%.signed.gpg}.content"
    report $? "${signed%.signed.gpg}.content"
done
exit $failed
