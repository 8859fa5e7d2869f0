# shellcheck shell=bash
# What tests/run, tests/platforms and the benchmark share. Source it from the top of the checkout.

say() { echo "$0: $*" >&2; }

# Takes the names of Debian packages.
install_missing_packages() {
    local package packages=("$@") missing=() as_root=()
    if ! command -v dpkg-query >/dev/null; then
        say "this is not Debian, so install these yourself: ${packages[*]}"
        return
    fi
    for package in "${packages[@]}"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0

    say "installing Debian packages: ${missing[*]}"
    ((EUID == 0)) || as_root=(sudo)
    # A policy-rc.d that exits with 101 keeps packages from starting their services.
    # shellcheck disable=SC2016
    "${as_root[@]}" bash -euc '
        policy=/usr/sbin/policy-rc.d
        if [[ ! -e $policy ]]; then
            trap "rm -f $policy" EXIT
            printf "#!/bin/sh\nexit 101\n" >$policy && chmod +x $policy
        fi
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -qqy --no-install-recommends "$@"
    ' install "${missing[@]}" >&2 || {
        say "could not install them; as root, run: apt-get install ${missing[*]}"
        exit 1
    }
}

# Debian packages that the tests need. The fault tests run servers of their own in any case.
test_packages=(
    chromium
    chromium-driver
    curl
    dpkg-dev
    jq
    libfaketime
    nginx
    openssl
    pgbouncer
    postgresql
    procps
    prometheus
    python3-venv
    rabbitmq-server
    systemd
)
# Node.js often comes from elsewhere, in a package that conflicts with Debian's.
command -v npm >/dev/null || test_packages+=(nodejs npm)

# Kept between runs, and made anew when the requirements change.
provide_python() {
    local venv
    venv=$(realpath -m "${CARGO_TARGET_DIR:-target}/test-python")
    if ! cmp -s tests/requirements.txt "$venv/requirements.txt" || [[ ! -x $venv/bin/python ]]; then
        say "installing tests/requirements.txt in $venv"
        python3 -m venv --clear "$venv"
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
            --requirement tests/requirements.txt >&2
        cp tests/requirements.txt "$venv"
    fi
    export SUBGATE_TEST_PYTHON=$venv/bin/python
}

provide_node_modules() {
    local home
    home=$(realpath -m "${CARGO_TARGET_DIR:-target}/test-node")
    if ! cmp -s tests/client/package-lock.json "$home/installed.json"; then
        say "installing tests/client/package.json in $home"
        mkdir -p "$home"
        cp tests/client/package{,-lock}.json "$home"
        (cd "$home" && npm ci --ignore-scripts --no-audit --no-fund >&2)
        cp tests/client/package-lock.json "$home/installed.json"
    fi
    export SUBGATE_TEST_NODE_MODULES=$home/node_modules
}

install_test_tools() {
    install_missing_packages "${test_packages[@]}"
    [[ -n ${SUBGATE_TEST_PYTHON-} ]] || provide_python
    [[ -n ${SUBGATE_TEST_NODE_MODULES-} ]] || provide_node_modules
}

remove_servers() {
    trap '' INT TERM HUP
    # Their data is about to go, so there is nothing to shut down cleanly for. Postgres is
    # stopped all the same, since a killed one leaves its shared memory behind.
    tests/servers kill rabbitmq "$dir" || true
    tests/servers stop postgres "$dir" || true
    rm -rf "$dir"
}

# Starts those that the environment does not name, until the script ends.
start_servers() {
    dir=$(mktemp -d -t subgate-tests.XXXXXX)
    trap remove_servers EXIT
    trap 'exit 130' INT
    trap 'exit 143' TERM HUP
    if [[ -z ${SUBGATE_TEST_POSTGRES_URL-} ]]; then
        say "starting Postgres"
        SUBGATE_TEST_POSTGRES_URL=$(tests/servers start postgres "$dir")
    fi
    if [[ -z ${SUBGATE_TEST_AMQP_URL-} ]]; then
        say "starting RabbitMQ"
        SUBGATE_TEST_AMQP_URL=$(tests/servers start rabbitmq "$dir")
        SUBGATE_TEST_AMQPS_URL=$(tests/servers url amqps "$dir")
    fi
    if [[ -s $dir/tls/ca.pem ]]; then
        # With one server ours and one yours, both CAs must be trusted.
        cat "$dir/tls/ca.pem" ${SUBGATE_TEST_CA_FILE:+"$SUBGATE_TEST_CA_FILE"} >"$dir/trusted.pem"
        SUBGATE_TEST_CA_FILE=$dir/trusted.pem
    fi
    export SUBGATE_TEST_POSTGRES_URL SUBGATE_TEST_AMQP_URL SUBGATE_TEST_AMQPS_URL SUBGATE_TEST_CA_FILE
}
