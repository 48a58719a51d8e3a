#!/usr/bin/env bash
# Build the image with buildah, which needs no engine and no registry, and run the porous demo in
# it on two ranks. Run it as root on Debian. The base is made from the mirror that apt is set to.
set -euo pipefail
cd "$(dirname "$0")/.."
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs
base=localhost/fenicsplas-base
image=localhost/fenicsplas

if ! command -v buildah >/dev/null || ! command -v debootstrap >/dev/null; then
    apt-get update -qq && apt-get install -y -qq buildah debootstrap
fi
scratch=$(mktemp -d)
container=
trap '[ -z "$container" ] || buildah rm "$container" >/dev/null; rm -rf --one-file-system "$scratch"' EXIT

if ! buildah inspect --type image $base >/dev/null 2>&1; then
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' | grep '/debian/$' | sed -n 1p)
    debootstrap --variant=minbase trixie "$scratch/root" "$mirror" >/dev/null
    rm -f "$scratch"/root/var/cache/apt/archives/*.deb
    container=$(buildah from scratch)
    buildah add -q "$container" "$scratch/root" /
    buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin "$container"
    buildah commit -q --rm "$container" $base
    container=
fi

certificates=()
[ -z "${PIP_CERT:-}" ] || certificates=(-v "$PIP_CERT:/run/pip-ca.crt:ro" --build-arg PIP_CERT=/run/pip-ca.crt)
buildah build --pull-never --build-arg BASE=$base "${certificates[@]}" -f docker/Dockerfile -t $image .

install -d -o 1000 "$scratch/work"
container=$(buildah from --pull-never $image)
inside() { buildah run -v "$scratch/work:/work" "$container" -- "$@"; }
compiled() { inside find /opt/cache -name '*.so' -o -name '*.nbc' | sort; }
[ "$(inside id -u)" != 0 ]
before=$(compiled)
inside /bin/sh /opt/entrypoint.sh -n 2 demo porous -o porous \
    --set 'fatigue={sigma_f=600, b=-0.1, epsilon_f=0.3, c=-0.5}'
diff <(echo "$before") <(compiled) || { echo "The demo had to compile these." >&2; exit 1; }
inside python -c 'import ansys.mapdl.reader, asammdf, nptdms, nrrd, pydicom, sklearn'
python3 - "$scratch/work/porous" <<'CHECK'
import json, pathlib, sys
folder = pathlib.Path(sys.argv[1])
summary = json.loads((folder / "summary.json").read_text())
assert summary["ranks"] == 2 and summary["max"]["p"] > 0 and not summary["pictures_missing"], summary
assert 1e5 < summary["fatigue"]["life"] < 1e6, summary["fatigue"]
assert 'id="view"' in (folder / "report.html").read_text()
assert (folder / "results.h5").stat().st_size > 1e6
CHECK
echo "The image passed. Its size is $(buildah images --format '{{.Size}}' $image)."
