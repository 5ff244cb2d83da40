/**
 * Each script asks `gestalt __complete` at every Tab, so it never needs writing again. Where that
 * has no candidates, the shell offers file names.
 */
export const SCRIPTS = {
  bash: `_gestalt() {
  local word rest
  COMPREPLY=()
  while IFS=$'\\t' read -r word rest; do
    COMPREPLY+=("$word")
  done < <(gestalt __complete -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
}
complete -o default -F _gestalt gestalt`,

  zsh: `#compdef gestalt
_gestalt() {
  local -a found
  found=(\${(f)"$(gestalt __complete -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then
    found=("\${(@)found/$'\\t'/:}")
    _describe gestalt found
  else
    _files
  fi
}
if [[ $funcstack[1] == _gestalt ]]; then _gestalt "$@"; else compdef _gestalt gestalt; fi`,

  fish: `function __gestalt_complete
    set -l current (commandline -ct)
    set -l found (gestalt __complete -- (commandline -opc)[2..-1] "$current" 2>/dev/null)
    if set -q found[1]
        printf '%s\\n' $found
    else
        __fish_complete_path "$current"
    end
end
complete -c gestalt -f -a '(__gestalt_complete)'`,
};
