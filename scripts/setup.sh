# shellcheck shell=bash
# Shared by the scripts here: installs what is missing, and builds. It writes to standard error only.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build=$root/build
venv=$build/venv

build_packages=(g++ cmake ninja-build libhwy-dev libtbb-dev libcli11-dev libfmt-dev
  libfast-float-dev nlohmann-json3-dev zlib1g-dev)
test_packages=(libgtest-dev libgmock-dev librapidcheck-dev libbenchmark-dev libopenmpi-dev
  openmpi-bin python3-dev python3-venv patchelf strace)

install_packages() {
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian; the build needs the equivalents of: $*"
    return
  fi
  local package missing=() as_root=()
  for package; do
    [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
      missing+=("$package")
  done
  ((${#missing[@]} > 0)) || return 0
  ((EUID == 0)) || as_root=(sudo)
  echo "Installing ${missing[*]}"
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}"
} >&2 </dev/null

# install_requirements FILE: Python packages, into the build's own environment. $PYTHON names the
# interpreter that the environment is first made from.
install_requirements() {
  local stamp=$venv/installed-${1//\//-}
  [[ -x $venv/bin/python ]] || "${PYTHON:-python3}" -m venv "$venv"
  cmp -s "$root/$1" "$stamp" && return
  echo "Installing the Python packages of $1"
  # torch is 5 GB, which uv unpacks faster than pip, and only once on a machine. It does not read
  # pip's settings, so pip takes over where it cannot reach the packages.
  local pip=("$venv/bin/python" -m pip install --quiet --no-compile)
  [[ -x $venv/bin/uv ]] || "${pip[@]}" uv
  "$venv/bin/uv" pip install --quiet --python "$venv/bin/python" -r "$root/$1" ||
    "${pip[@]}" -r "$root/$1"
  cp "$root/$1" "$stamp"
} >&2 </dev/null

# conda_environment FOLDER PACKAGE…: from conda-forge, unless the folder already holds them.
conda_environment() {
  local folder=$1 conda
  shift
  [[ ! -f $folder/packages || $(<"$folder/packages") != "$*" ]] || return 0
  if ! conda=$(command -v micromamba || command -v mamba || command -v conda); then
    echo "This needs micromamba, mamba or conda, to install: $*"
    return 1
  fi
  echo "Installing $*"
  rm -rf "$folder"
  "$conda" create --quiet --yes --prefix "$folder" --override-channels --channel conda-forge "$@"
  echo "$*" >"$folder/packages"
} >&2 </dev/null

# configure FOLDER [OPTION…]: $CMAKE_ARGS adds options of your own.
configure() {
  local folder=$1 generator=()
  shift
  [[ -f $folder/CMakeCache.txt ]] || generator=(-G Ninja)
  # shellcheck disable=SC2086
  cmake -S "$root" -B "$folder" "${generator[@]}" --log-level=NOTICE ${CMAKE_ARGS:-} "$@"
} >&2 </dev/null

# compile FOLDER [TARGET…]
compile() {
  local folder=$1
  shift
  flock "$folder" cmake --build "$folder" --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}" \
    --target "${@:-all}"
} >&2 </dev/null

build_tests() {
  install_packages "${build_packages[@]}" "${test_packages[@]}"
  # The Python packages are slow to arrive, and the library does not need them.
  install_requirements tests/requirements.txt &
  local installing=$!
  configure "$build"
  compile "$build" programs
  wait "$installing"
  configure "$build" -DBATCHPROX_TESTS=ON -DBATCHPROX_BENCHMARKS=ON -DBATCHPROX_PYTHON=ON \
    -DPython_EXECUTABLE="$venv/bin/python"
  compile "$build"
}

# run_tests FOLDER [CTEST_OPTIONS…]
run_tests() {
  local folder=$1 status=0
  shift
  rm -rf "$folder/test-results"
  ctest --test-dir "$folder" --output-on-failure --no-tests=error --parallel "$(nproc)" "$@" ||
    status=$?
  "$venv/bin/python" "$root/tests/summary.py" "$folder/test-results" || status=$?
  return "$status"
}
