// Each script hands the line to `rdcds complete`, so it never goes out of date. The answer's first line is `files`,
// `folders` or `words`, and each word follows on a line of its own. No script evaluates any of it.

export const SCRIPTS = {
  bash: `_rdcds() {
  local kind word
  COMPREPLY=()
  {
    read -r kind
    while IFS= read -r word; do COMPREPLY+=("$word"); done
  } < <(command rdcds complete bash -- "\${COMP_LINE:0:COMP_POINT}" 2>/dev/null)
  case $kind in
    files) compopt -o default ;;
    folders) compopt -o dirnames ;;
    *) if [[ \${COMPREPLY[0]-} == */ ]]; then compopt -o nospace; fi ;;
  esac
}
complete -F _rdcds rdcds`,

  zsh: `#compdef rdcds
_rdcds() {
  local -a lines described keys folders
  local line
  lines=("\${(@f)$(command rdcds complete zsh -- "\${(j: :)words[1,CURRENT-1]} $QIPREFIX$PREFIX" 2>/dev/null)}")
  case $lines[1] in
    files) compset -P '--*='; _files; return ;;
    folders) compset -P '--*='; _files -/; return ;;
  esac
  for line in "\${(@)lines[2,-1]}"; do
    case $line in
      *$'\\t'*) described+=("\${line/$'\\t'/:}") ;;
      */) folders+=("$line") ;;
      *) keys+=("$line") ;;
    esac
  done
  _describe rdcds described
  compadd -S '' -a folders
  compadd -a keys
  (( compstate[nmatches] ))
}
if [[ $funcstack[1] == _rdcds ]]; then _rdcds "$@"; else compdef _rdcds rdcds; fi`,

  fish: `function __rdcds_complete
    set -l lines (command rdcds complete fish -- (commandline -cp | string collect) 2>/dev/null)
    switch "$lines[1]"
        case files folders
            # A command that does not exist gets the names of files.
            complete -C "__rdcds_paths "(commandline -ct) | string match -er (test $lines[1] = files; and echo .; or echo '/(?:\\t|$)')
        case words
            string join \\n -- $lines[2..-1]
    end
end
complete -c rdcds -e
complete -c rdcds -f -a '(__rdcds_complete)'`,
};

export type Shell = keyof typeof SCRIPTS;
