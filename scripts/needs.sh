# shellcheck shell=bash
# Functions that get the tools which the other scripts need. Source it from the project's root.

export PIP_DISABLE_PIP_VERSION_CHECK=1

has_system_openssl() {
  pkg-config --atleast-version=1.1.1 openssl 2>/dev/null
}

# The same choice as the Makefile's, for a script that is run by itself.
if has_system_openssl; then
  export OPENSSL_NO_VENDOR=${OPENSSL_NO_VENDOR:-1}
fi

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

install_packages() {
  if ! command -v apt-get >/dev/null; then
    echo "Please install these, or what your system calls them: $*" >&2
    return 1
  fi
  echo "Installing with apt-get: $*"
  as_root apt-get update -qq
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@" >/dev/null
}

# need_packages PROGRAM:PACKAGE...
need_packages() {
  local pair missing=()
  for pair in "$@"; do
    command -v "${pair%%:*}" >/dev/null || missing+=("${pair#*:}")
  done
  [ ${#missing[@]} = 0 ] || install_packages "${missing[@]}"
}

# Makes target/venv, so that nothing goes into the system's Python.
need_python() {
  [ ! -x target/venv/bin/pip ] || return 0
  need_packages python3:python3
  python3 -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
  python3 -m venv target/venv
}
