# shellcheck shell=bash
# Source this after setting defaults, then call: parse_options "NAME ..." "$@"
#
# `--foo-bar VALUE` and `--foo-bar=VALUE` set the variable foo_bar, which must be among the NAMEs. An array
# collects every use of its option; any other keeps the last, with a warning. A variable that is true or false
# may be given with no value. Values are only ever assigned, never evaluated. `--help` prints $help_message.

option_error() {
  printf '%s: error: %s\n' "${0##*/}" "$1" >&2
  exit 2
}

parse_options() {
  local _known=" ${1//$'\n'/ } " _given=' ' _option _name _value _size
  shift
  while (($#)); do
    _option=${1%%=*}
    if [[ $1 == --help || $1 == -h ]]; then
      printf '%s\n' "${help_message:-}"
      exit 0
    fi
    _name=${_option#--}
    _name=${_name//-/_}
    [[ $_option == --* && $_name =~ ^[a-z_]+$ && $_known == *" $_name "* ]] ||
      option_error "unknown option '$1'; see --help"

    local _array=false _switch=false
    [[ $(declare -p "$_name") == "declare -a"* ]] && _array=true
    ! $_array && [[ ${!_name} == true || ${!_name} == false ]] && _switch=true
    if [[ $1 == *=* ]]; then
      _value=${1#*=}
    elif $_switch && [[ ${2:---} == --* ]]; then
      _value=true
    else
      (($# > 1)) || option_error "$_option needs a value"
      shift
      _value=$1
    fi
    shift

    if $_switch && [[ $_value != true && $_value != false ]]; then
      option_error "$_option takes true or false, not '$_value'"
    elif $_array; then
      _size="${_name}[@]"
      local _items=(${!_size+"${!_size}"})
      printf -v "${_name}[${#_items[@]}]" %s "$_value"
    else
      if [[ $_given == *" $_name "* && ${!_name} != "$_value" ]]; then
        printf 'warning: %s takes one value, so %s is used and %s is not\n' "$_option" "$_value" "${!_name}" >&2
      fi
      _given+="$_name "
      printf -v "$_name" %s "$_value"
    fi
  done
}

# check_number NAME LOW HIGH
check_number() {
  if ! [[ ${!1} =~ ^(0|[1-9][0-9]{0,8})$ ]] || ((${!1} < $2 || ${!1} > $3)); then
    option_error "--${1//_/-} must be a whole number from $2 to $3, not '${!1}'"
  fi
}
