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
    content="${signed%.signed.gpg}.content"
    run_gpg --decrypt "$signed" >"$GNUPGHOME/shown"
    # From a message in text mode, gpg drops the carriage returns that were signed.
    cmp -s "$GNUPGHOME/shown" "$content" ||
        { grep -q ' PLAINTEXT 7[45]' "$GNUPGHOME/status" && tr -d '\r' <"$content" | cmp -s - "$GNUPGHOME/shown"; }
    report $? "$content"
done
exit $failed
