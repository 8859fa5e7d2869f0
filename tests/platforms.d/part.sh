# shellcheck shell=bash disable=SC2154
# What the parts share. tests/platforms starts each at the top of the checkout, in namespaces of its
# own, and sets $roots, $work, $target, $profile, $binary, $first_binary and the three $old_
# variables.

if (($$ != 1)); then
    echo "$0: run this through tests/platforms" >&2
    exit 2
fi

# Mounts a throwaway copy of Debian 13 at $root.
mount_debian_13() {
    root=$work/root
    mkdir "$root" "$work/changes" "$work/overlay"
    mount -t overlay overlay "$root" \
        -o "lowerdir=$roots/trixie,upperdir=$work/changes,workdir=$work/overlay"
}

# share OPTIONS PATH...: shows each path inside $root, under the same name.
share() {
    local path
    for path in "${@:2}"; do
        mkdir -p "$root$path"
        mount -o "rbind,$1" "$path" "$root$path"
    done
}

# versions PACKAGE...
versions() { dpkg-query --root "$root" -W -f '${Package} ${Version}\n' "$@"; }

# run_python FILE [ARG]...: runs it in Debian 13, with a network that has only loopback.
run_python() {
    share rw /dev /proc
    share ro "$PWD/tests"
    install "$binary" "$root/usr/local/bin/subgate"
    echo '127.0.0.1 localhost' >"$root/etc/hosts"
    unshare --net sh -ec 'ip link set lo up; exec "$@"' - \
        chroot "$root" env -i PATH=/usr/local/bin:/usr/bin LC_ALL=C.UTF-8 \
        python3 -Bu "$PWD/tests/platforms.d/$1" "${@:2}"
}
