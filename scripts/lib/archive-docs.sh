# shellcheck shell=bash
# Adapts a Markdown file, in place, to a reader who has the archive and no source code.

# Removes each part that stands between these two lines, and the lines themselves:
#   <!-- checkout only -->
#   <!-- end of checkout only -->
remove_checkout_only_parts() {
  local page=$1
  awk '
    $0 == "<!-- checkout only -->"        { if (inside) { unpaired = 1 } inside = 1; next }
    $0 == "<!-- end of checkout only -->" { if (!inside) { unpaired = 1 } inside = 0; next }
    !inside                               { print }
    END                                   { exit unpaired || inside }
  ' "$page" >"$page.new" || fail "$page has a 'checkout only' line without its pair"
  mv "$page.new" "$page"
}

# Turns each link to a file that the archive lacks into plain text.
remove_dead_links() {
  # shellcheck disable=SC2016
  perl -MFile::Basename -pi -e \
    's{\[([^][]+)\]\((?!\w+:)([^)#]+)[^)]*\)}{-e dirname($ARGV) . "/$2" ? $& : $1}ge' "$1"
}
