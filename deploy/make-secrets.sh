#!/bin/sh
# Writes random passwords into deploy/secrets, and keeps those that are there.
# Each argument is a cart, which gets a login for the broker: deploy/make-secrets.sh ward-3 ward-4
# The first run also sets up the archive, unless given --no-archive. A later run does so only with --archive.
set -eu
export LC_ALL=C

archive=
carts=
for argument in "$@"; do
    case $argument in
        --archive) archive=yes ;;
        --no-archive) archive=no ;;
        "" | -* | *[!A-Za-z0-9._-]* | fqrs* | ehr)
            echo "Cannot name a cart '$argument': use letters, digits, . _ and -, and neither ehr nor fqrs..." >&2
            echo "Usage: $0 [--archive | --no-archive] [CART]..." >&2
            exit 2
            ;;
        *) carts="$carts $argument" ;;
    esac
done

# The folder keeps this host's other users out. The files are readable, as each container has its own user.
project=$(CDPATH='' cd "$(dirname "$0")/.." && pwd)
folder=$(dirname "$0")/secrets
mkdir -p "$folder"
chmod 700 "$folder"
cd "$folder"
umask 022

# A deployment that has run without an archive must not begin to keep patients' data unasked.
if [ -z "$archive" ]; then
    archive=yes
    for earlier in redis_password redis_users mqtt_password mqtt_users http_token; do
        if [ -e $earlier ] && [ ! -e postgres_password ] && [ ! -e kustomization.yaml ]; then
            archive=no
        fi
    done
fi

password() {
    od -An -N24 -tx1 /dev/urandom | tr -d ' \n'
}

# Compose reads .env, which may hold other lines, and other profiles.
variables=$project/.env

value_of() {
    [ ! -f "$variables" ] || sed -n "s/^\(export \)\{0,1\}$1=//p" "$variables" | tail -n 1 | tr -d '\r'
}

# An empty value removes the line.
set_variable() {
    [ "$(value_of "$1")" != "$2" ] || return 0
    kept=$(grep -sv "^\(export \)\{0,1\}$1=" "$variables" || true)
    printf '%s\n' ${kept:+"$kept"} ${2:+"$1=$2"} >"$variables"
}

profiles=$(value_of COMPOSE_PROFILES | sed 's/ #.*//' | tr -d "\"' " | tr , '\n' | grep -vx archive | paste -sd, -)
if [ $archive = yes ]; then
    [ -s postgres_password ] || password >postgres_password
    cat >kustomization.yaml <<YAML
# Read by kubectl apply -k deploy/postgres.
secretGenerator:
  - {name: archive, files: [postgres_password], options: {disableNameSuffixHash: true}}
YAML
    # A site that has named a database of its own keeps it.
    if [ -z "$(value_of ARCHIVE_URL)" ]; then
        set_variable COMPOSE_PROFILES "${profiles:+$profiles,}archive"
        set_variable ARCHIVE_URL postgresql://fqrs@postgres:5432/fqrs
    fi
    set_variable ARCHIVE_SECRET ./deploy/secrets/postgres_password
    set_variable ARCHIVE_PASSWORD_FILE /run/secrets/postgres_password
    state="on, and keeps every result until you set a retention. --no-archive switches it off"
else
    if [ -e kustomization.yaml ] || [ -e postgres_password ] || [ -n "$(value_of ARCHIVE_SECRET)" ]; then
        rm -f postgres_password kustomization.yaml
        set_variable COMPOSE_PROFILES "$profiles"
        for name in ARCHIVE_URL ARCHIVE_SECRET ARCHIVE_PASSWORD_FILE; do
            set_variable $name ""
        done
    fi
    state="off. --archive switches it on"
fi

for name in redis_password redis_scaler_password mqtt_password http_token http_send_token grafana_password; do
    [ -s $name ] || password >$name
done

# The default user cannot log in, but Redis replays its append-only file with that user's rights.
# `fqrs erase` has Redis write its files anew.
cat >redis_users <<USERS
user default off resetpass ~* &* +@all
user fqrs on >$(cat redis_password) ~fqrs:* +@all -@dangerous +info +config|get +bgrewriteaof +bgsave
user scaler on >$(cat redis_scaler_password) ~fqrs:jobs:* +xlen +ping +hello +select
USERS

# Rewritten in place, since a container that has mounted a file keeps the old one after a rename.
touch mqtt_users
others=$(grep -v '^fqrs:' mqtt_users || true)
printf '%s\n' "fqrs:$(cat mqtt_password)" ${others:+"$others"} >mqtt_users
for user in ehr $carts; do
    cut -d: -f1 mqtt_users | grep -qxF "$user" || echo "$user:$(password)" >>mqtt_users
done

echo "The secrets are in $folder. The logins of carts and of the EHR are in mqtt_users, as name:password."
echo "The archive is $state."
