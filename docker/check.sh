#!/usr/bin/env bash
# Builds the image "tonertu", runs a case on two ranks in it, and draws the result.
#
#     docker/check.sh [FOLDER]    # a new folder for the results; by default under runs/
#
# Uses Docker or Podman if one answers. Otherwise, as root, it makes a Debian 13 base with mmdebstrap
# and builds with Buildah and the micromamba on PATH, which needs neither an engine nor an image registry.
# BASE and MICROMAMBA name other images, as in the Dockerfile.
set -euo pipefail
checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
image=tonertu

fail() {
    echo "$1" >&2
    exit 1
}

find_engine() {
    local engine
    for engine in docker podman; do
        if "$engine" info >/dev/null 2>&1; then
            echo "$engine"
            return
        fi
    done
    if ((EUID != 0)) || ! type buildah mmdebstrap micromamba >/dev/null 2>&1; then
        fail "Neither Docker nor Podman answers. Start one, or run as root with buildah, mmdebstrap and micromamba."
    fi
    echo buildah
}

bootstrap_base() {
    BASE=localhost/tonertu-base:trixie
    buildah inspect --type image $BASE >/dev/null 2>&1 && return
    mmdebstrap --quiet --variant=minbase trixie "$scratch/base.tar"
    container=$(buildah from scratch)
    buildah add --quiet "$container" "$scratch/base.tar" /
    buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$container"
    buildah commit --quiet --rm "$container" $BASE
    container=
}

wrap_micromamba() {
    MICROMAMBA=localhost/tonertu-micromamba
    container=$(buildah from scratch)
    buildah copy --quiet "$container" "$(realpath "$(command -v micromamba)")" /bin/micromamba
    buildah commit --quiet --rm "$container" $MICROMAMBA
    container=
}

build() {
    local options=(--file "$checkout/docker/Dockerfile" --tag "$image")
    local certificates=${PIP_CERT:-${SSL_CERT_FILE:-/etc/ssl/certs/ca-certificates.crt}}
    [[ -z ${BASE:-} ]] || options+=(--build-arg "BASE=$BASE")
    [[ -z ${MICROMAMBA:-} ]] || options+=(--build-arg "MICROMAMBA=$MICROMAMBA")
    [[ ! -f $certificates ]] || options+=(--secret "id=certificates,src=$certificates")
    "$engine" build "${options[@]}" "$checkout"
}

inside() {
    local options=(--volume "$results:/results" --user "$user")
    case $engine in
        buildah) buildah run "${options[@]}" "$container" -- "$@" ;;
        podman)
            ((EUID == 0)) || options+=(--userns keep-id)
            podman run --rm --security-opt label=disable --shm-size 1g "${options[@]}" $image "$@"
            ;;
        docker) docker run --rm --shm-size 1g "${options[@]}" $image "$@" ;;
    esac
}

clean_up() {
    [[ -z $container ]] || buildah rm "$container" >/dev/null
    rm -rf "$scratch"
}

engine=$(find_engine)
results=$(realpath -m "${1:-$checkout/runs/container-$(date +%Y%m%d-%H%M%S)}")
[[ ! -e $results ]] || fail "'$results' exists already. Name a new folder."
container=
scratch=$(mktemp -d)
trap clean_up EXIT

if [[ $engine == buildah ]]; then
    export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs
    [[ -n ${BASE:-} ]] || bootstrap_base
    [[ -n ${MICROMAMBA:-} ]] || wrap_micromamba
fi
build
[[ $engine != buildah ]] || container=$(buildah from --pull-never "localhost/$image")

mkdir -p "$results"
user=$(id -u):$(id -g)
if ((EUID == 0)); then
    # As root, the check would miss files that ordinary users cannot read or write.
    user=1000:1000
    chown $user "$results"
fi
inside mpirun -n 2 tonertu run island -o island --set time.end=200
inside tonertu plot island -o island.png
[[ -s $results/island.png ]] || fail "The container wrote no picture."
echo "The picture is $results/island.png"
