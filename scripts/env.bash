# The set-up that the scripts share. Source it from bash; each step is a function, and is quick once it has been done.
#
#   use_python_tools     puts pytest, ruff, mypy, maturin and the tests' packages on PATH, from .venv/
#   use_ros              keeps the sourced ROS 2, or else builds one from pinned wheels in .ros/ and sources it
#   use_package PROFILE  does use_ros, builds this package under colcon and sources it. PROFILE is cargo's `release`
#                        or `dev`, or `none` for the messages alone. After it, `cargo clippy --features ros` works.
#
# Both put a Python of their own first on PATH, so use each in its own subshell.

PLUMBLINE_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST

# _make_once FOLDER RECIPE COMMAND...: makes FOLDER afresh, unless it was finished in this place from the same RECIPE.
_make_once() {
    local folder=$1 recipe=$2 digest
    shift 2
    digest=$({ echo "$folder"; find "$recipe" -type f -print0 | sort -z | xargs -0 cat; } | sha256sum)
    [[ -f $folder/finished && $(<"$folder/finished") == "$digest" ]] && return
    echo "Setting up $folder; this takes about a minute, once" >&2
    rm -rf "$folder"
    "$@" && echo "$digest" >"$folder/finished"
}

# The setup files of ROS and colcon read unset variables.
_source_loosely() {
    local -
    set +u
    source "$1"
}

# _with_progress LOG COMMAND...: sends a build's output to LOG, and shows the step that it has reached: in place on a
# terminal, and elsewhere as a line every quarter of a minute.
_with_progress() (
    set -o pipefail
    local log=$1 start=$SECONDS shown=-15 crates=0 line step
    shift
    PYTHONUNBUFFERED=1 "$@" 2>&1 | tee "$log" | while IFS= read -r line; do
        if [[ $line =~ ^\ *(Compiling|Downloaded)\ ([^ ]+) ]]; then
            step="${BASH_REMATCH[1],} ${BASH_REMATCH[2]}"
            [[ $step == compiling* ]] && step+=" (crate $((++crates)))"
        elif [[ $line =~ ^\[\ *([0-9]+)%\] ]]; then
            step="messages, ${BASH_REMATCH[1]} %"
        else
            continue
        fi
        if [[ -t 2 ]]; then
            printf '\r\e[K  %d s: %s' $((SECONDS - start)) "$step" >&2
        elif ((SECONDS - start >= shown + 15)); then
            shown=$((SECONDS - start))
            echo "  $shown s: $step" >&2
        fi
    done
    local status=$?
    [[ -t 2 ]] && printf '\r\e[K' >&2
    return $status
)

_install_python_tools() {
    python3 -m venv "$1" && "$1/bin/python" -m pip install --quiet --disable-pip-version-check -r "$2"
}

use_python_tools() {
    local venv=$PLUMBLINE_ROOT/.venv pins=$PLUMBLINE_ROOT/scripts/requirements.txt
    # A sourced ROS 2 would bring its own packages and pytest plugins.
    unset PYTHONPATH
    _make_once "$venv" "$pins" _install_python_tools "$venv" "$pins" || return
    export PATH=$venv/bin:$PATH
}

use_ros() {
    [[ ${ROS_DISTRO:-} && ${AMENT_PREFIX_PATH:-} ]] && return
    local prefix=$PLUMBLINE_ROOT/.ros/jazzy recipe=$PLUMBLINE_ROOT/scripts/ros-wheels
    _make_once "$prefix" "$recipe" "$recipe/install" "$prefix" || return
    source "$prefix/setup.bash"
}

use_package() {
    local profile=${1:?usage: use_package release|dev|none} workspace
    "$PLUMBLINE_ROOT/scripts/run-cargo" --version >/dev/null || return
    use_ros || return
    command -v colcon >/dev/null || { echo "error: colcon is not on PATH" >&2; return 2; }
    # CMake's cache remembers the ROS 2 that it first saw, so each gets a workspace of its own.
    workspace=$PLUMBLINE_ROOT/.ros/workspace-$(echo "$PLUMBLINE_ROOT ${AMENT_PREFIX_PATH##*:}" | sha256sum | head -c 8)
    echo "Building plumbline under colcon (cargo profile: $profile); the first time takes minutes" >&2
    mkdir -p "$workspace"
    _with_progress "$workspace/build.log" \
        colcon --log-base "$workspace/log" build --paths "$PLUMBLINE_ROOT" --event-handlers console_direct+ \
        --build-base "$workspace/build" --install-base "$workspace/install" \
        --cmake-args -Wno-dev -DPLUMBLINE_CARGO_PROFILE="$profile" \
        -DPLUMBLINE_CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$PLUMBLINE_ROOT/target}" ||
        { tail -n 80 "$workspace/build.log" >&2; echo "error: the build failed; see $workspace/build.log" >&2; return 1; }
    _source_loosely "$workspace/install/local_setup.bash"
    source "$workspace/build/plumbline/cargo-env.sh"
}
