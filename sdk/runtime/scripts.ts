// The scripts that run inside sandboxes. They keep to what both GNU and busybox tools do, and are given
// users' text as arguments alone. A path starts with `/` or `./`, so none can be taken for an option.

export const shell = (script: string, ...args: string[]): string[] => [
  ...["/bin/sh", "-c", script, "sh"],
  ...args,
];

/** Lets a script be written with `#{name}` where the shell needs `${name}`. */
const sh = (text: TemplateStringsArray, ...parts: string[]): string =>
  String.raw(text, ...parts).replaceAll("#{", "${");

/**
 * Takes the log's name and the command, and prints the pid and the log's path. The log is in the home
 * rather than in /tmp, which may not outlast a suspension.
 *
 * `dd` passes on each write at once, and returns after 1024 of them, or sooner at the end of the output.
 * A log that has then passed 4 MiB is moved aside, and the pause slows a command that never stops writing.
 */
export const START_IN_BACKGROUND = sh`
gestalt_log=$TMPDIR
[ -n "$gestalt_log" ] || { [ -d "$HOME" ] && [ -w "$HOME" ] && gestalt_log=$HOME; }
gestalt_log=#{gestalt_log:-/tmp}/$1
shift
command -v -- "$1" >/dev/null || { printf '%s: not found\n' "$1" >&2; exit 127; }
true >"$gestalt_log" || exit
gestalt_keep() {
  export PATH="/usr/bin:/bin:$PATH" LC_ALL=C
  while reads=$(dd bs=4096 count=1024 2>&1 >>"$gestalt_log"); do
    [ $((#{reads%% *})) -eq 1024 ] || return
    [ $(wc -c <"$gestalt_log") -lt 4194304 ] && continue
    mv -f "$gestalt_log" "$gestalt_log.1"
    true >"$gestalt_log"
    sleep 1
  done
  exec cat
}
gestalt_pid=$(
  trap '' HUP
  exec 3>&1 </dev/null >/dev/null 2>&1
  { exec "$@" 2>&1 3>&- & echo $! >&3; } | { exec 3>&-; gestalt_keep; } &
)
printf '%s %s' "$gestalt_pid" "$gestalt_log"
`;

/** The file scripts report a failure as the tools do: its reason ends a line of standard error. */
const FAIL = sh`fail() { echo ": $1" >&2; exit 1; }`;

export const READ_FILE = sh`${FAIL}
[ -e "$1" ] || fail "No such file or directory"
[ -d "$1" ] && fail "Is a directory"
[ -f "$1" ] || fail "Not a regular file"
exec cat "$1"
`;

/** Sets `file`, past any symlink, and `draft`, in the nearest folder above it that exists. */
const LOCATE_DRAFT = sh`${FAIL}
file=$1
if [ -L "$file" ]; then
  file=$(readlink -f "$file" && echo x) || fail "No such file or directory"
  file=#{file%?x}
fi
above=#{file%/*}
while [ "#{above#*/}" != "$above" ] && [ ! -e "$above" ]; do above=#{above%/*}; done
draft=$above/.gestalt-$2
`;

/**
 * Takes a path and a token, and reads the file's bytes and then that token. An input that is cut
 * short looks to `cat` like a whole one, so only the token lets the draft take the file's place.
 */
export const WRITE_FILE = sh`${LOCATE_DRAFT}
[ -d "$above/" ] || fail "Not a directory"
mode=
if [ -e "$file" ]; then
  [ -d "$file" ] && fail "Is a directory"
  [ -f "$file" ] || fail "Not a regular file"
  [ -w "$file" ] || fail "Permission denied"
  mode=$(stat -c %a "$file") || exit
  umask 077
fi
trap 'rm -f "$draft"' EXIT
trap 'exit 1' HUP PIPE TERM
cat >"$draft" || exit
[ "$(tail -c #{#2} "$draft")" = "$2" ] || fail "The upload was cut short"
size=$(stat -c %s "$draft") || exit
said=$(dd if=/dev/null of="$draft" bs=1 seek=$((size - #{#2})) 2>&1) || fail "$said"
[ -z "$mode" ] || chmod "$mode" "$draft" || exit
[ -d "#{file%/*}/" ] || mkdir -p "#{file%/*}" || exit
[ -d "$file" ] && fail "Is a directory"
mv -f "$draft" "$file" && trap - EXIT
`;

/** For a WRITE_FILE that was killed before it could do this itself. */
export const REMOVE_DRAFT = sh`${LOCATE_DRAFT}
rm -f "$draft"
`;

/** It starts in the workdir, and compares the path with each folder from there up to the root. */
export const REMOVE_FILE = sh`${FAIL}
if [ ! -L "$1" ]; then
  [ -e "$1" ] || fail "No such file or directory"
  [ "$1" -ef / ] && fail "Holds the workdir"
  above=.
  while :; do
    [ "$1" -ef "$above" ] && fail "Holds the workdir"
    [ -d "$above/.." ] && [ ! "$above" -ef "$above/.." ] || break
    above=$above/..
  done
fi
exec rm -rf "$1"
`;

export const MAKE_DIRECTORY = sh`${FAIL}
[ -e "$1" ] && [ ! -d "$1" ] && fail "Not a directory"
exec mkdir -p "$1"
`;

/**
 * Prints "MODE SIZE TIME ./NAME/" for each entry, since a slash is the one character that busybox can
 * print and a name cannot hold. Symlinks come again as their targets. An entry may vanish meanwhile.
 */
export const LIST_DIRECTORY = sh`${FAIL}
[ -e "$1" ] || fail "No such file or directory"
[ -d "$1" ] || fail "Not a directory"
[ -r "$1" ] && cd -P "$1" || fail "Permission denied"
find . -maxdepth 0 -exec stat -c %f {} + >/dev/null || exit
exec 2>/dev/null
find . -mindepth 1 -maxdepth 1 -exec stat -c '%f %s %Y %n/' {} +
find . -mindepth 1 -maxdepth 1 -type l -exec stat -L -c '%f %s %Y %n/' {} +
exit 0
`;
