// The scripts that run in a task's sandbox, from its workdir. Names reach them as arguments alone.

export const NO_GIT_STATUS = 127;

const PREPARE = `set -e
command -v git >/dev/null || exit ${NO_GIT_STATUS}
export LC_ALL=C GIT_CONFIG_GLOBAL=/dev/null GIT_DIR="$PWD/.git" GIT_WORK_TREE="$PWD"
git() { command git -c core.hooksPath=/dev/null -c core.fsmonitor=false "$@"; }
branch=refs/heads/$1 base=$2 name=$3 email=$4`;

/**
 * Also takes the base's branch, and reads a pack with the base's history. The daemon's drafts of
 * files and code are named `.gestalt-*`.
 */
export const CHECK_OUT = `${PREPARE}
rm -rf .git
[ \${#base} = 40 ] || export GIT_DEFAULT_HASH=sha256
git init --quiet --template=
mkdir -p .git/info
echo '.gestalt-*' >.git/info/exclude
git config user.name "$name"
git config user.email "$email"
git clean -ffdq
git index-pack --stdin >/dev/null
printf 'create %s %s\\n' "$branch" "$base" "refs/heads/$5" "$base" | git update-ref --stdin
git symbolic-ref HEAD "$branch"
git -c checkout.workers=4 read-tree --reset -u "$base"
`;

/**
 * Also takes the task's last commit and one that the host has, and reads a commit message. It prints a
 * bundle of what the host lacks, or nothing. The result descends from both, so no push needs force.
 */
export const COMMIT = `${PREPARE}
known=$5 held=$6
[ -d .git ] || { echo "the workdir's .git folder is gone" >&2; exit 1; }
find .git -path .git/objects -prune -o -name '*.lock' -type f -exec rm -f {} +
# Status 1 is for what was left out, such as a nested repository without commits.
git add --all --ignore-errors >&2 || [ $? = 1 ]
tree=$(git write-tree)
tree_of() { git rev-parse "$1^{tree}"; }
descends() { git merge-base --is-ancestor "$2" "$1" 2>/dev/null; }
head=$(git rev-parse --quiet --verify HEAD) || head=$known
tip=$(git rev-parse --quiet --verify "$branch") || tip=$head
if [ "$tip" != "$head" ] && descends "$tip" "$head" && [ "$tree" = "$(tree_of "$head")" ]; then
  # The work is on the branch, and the agent has only gone back to look at an earlier commit.
  git read-tree --reset -u "$tip"
  head=$tip tree=$(tree_of "$tip")
fi
[ "$head" = "$known" ] || descends "$head" "$known" || head=$known
if [ "$known" = "$base" ] && [ "$tree" = "$(tree_of "$base")" ]; then
  head=$base
elif [ "$tree" != "$(tree_of "$head")" ]; then
  export GIT_AUTHOR_NAME="$name" GIT_AUTHOR_EMAIL="$email"
  export GIT_COMMITTER_NAME="$name" GIT_COMMITTER_EMAIL="$email"
  head=$(git commit-tree --no-gpg-sign -p "$head" "$tree")
fi
git update-ref "$branch" "$head"
git symbolic-ref HEAD "$branch"
[ "$head" = "$held" ] || git bundle create - "$branch" "^$held"
`;
