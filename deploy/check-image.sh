#!/usr/bin/env bash
# Builds the Dockerfile and solves in the image over both transports, with no container engine and
# no image registry. Needs root, and Debian's buildah and mmdebstrap.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
chmod a+x "$work"
export BUILDAH_ISOLATION=chroot
buildah=(buildah --root "$work/store" --runroot "$work/run" --storage-driver vfs)
certificates=/etc/ssl/certs/ca-certificates.crt

mmdebstrap --quiet --variant=minbase --include=python3,python3-venv,ca-certificates \
    bookworm "$work/base.tar"
base=$("${buildah[@]}" from scratch)
"${buildah[@]}" add --quiet "$base" "$work/base.tar" /
"${buildah[@]}" config --env "PIP_CERT=$certificates" "$base"
"${buildah[@]}" commit --quiet --rm "$base" localhost/base

"${buildah[@]}" bud --quiet --format docker --pull-never --build-arg BASE_IMAGE=localhost/base \
    --volume "$certificates:$certificates:ro" --tag localhost/snfp .
"${buildah[@]}" images

container=$("${buildah[@]}" from --pull-never localhost/snfp)
"${buildah[@]}" run --env SNFP_HOST=127.0.0.1 --env SNFP_PORT=18000 --env SNFP_GRPC_PORT=18001 \
    --volume "$PWD/tests/data:/mnt:ro" "$container" -- sh -euc '
    test "$(id -u)" != 0
    snfp --version | grep compiled
    snfp serve --log-level warning &
    server=$!
    trap "kill $server; wait $server" EXIT
    timeout 60 sh -c "until python3 -m snfp_service.probe; do sleep 1; done"
    python3 -c "import h5py, matplotlib.figure, scipy.io, scipy.stats"
    for url in http://127.0.0.1:18000 grpc://127.0.0.1:18001; do
        snfp solve /mnt/umi_3cell.npz --url $url
    done
'
