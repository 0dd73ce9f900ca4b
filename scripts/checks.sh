# What the check-* scripts share. Source it.

step() { printf '\n== %s (%d s)\n' "$1" "$SECONDS"; }

fail() {
    echo "Error: $1" >&2
    exit 1
}

# A program, and how to get it.
need() { command -v "$1" >/dev/null || fail "$1 is not on PATH. Get it with: $2"; }

need_root() { [[ $EUID == 0 ]] || fail "Run $0 as root."; }

# Set `scratch` to the given folder, or else to a temporary one that is removed at the end.
use_scratch() {
    if [[ -n ${1:-} ]]; then
        mkdir -p "$1"
        scratch=$(cd "$1" && pwd)
    else
        scratch=$(mktemp -d)
        trap 'rm -rf "$scratch"' EXIT
    fi
}

# Two output folders must hold the same tables, byte for byte, with results among them.
same_tables() {
    local first second
    first=$(table_digests "$1")
    second=$(table_digests "$2")
    grep -q results.tsv <<<"$first" || fail "$1 holds no results."
    diff <(echo "$first") <(echo "$second") || fail "The tables of $1 and $2 differ."
    echo "All $(wc -l <<<"$first") tables are the same."
}

table_digests() { (cd "$1" && find . -name '*.tsv' -print0 | sort -z | xargs -0r sha256sum); }
