#!/bin/sh
# Makes the archive's database on an empty volume. Gateways make and migrate its tables.
set -eu
umask 077
data=/var/lib/postgresql/data/cluster

password=$(sed "s/'/''/g" /run/secrets/postgres_password)
if [ -z "$password" ]; then
    echo "There is no password for the archive. Run deploy/make-secrets.sh --archive." >&2
    exit 2
fi

# Runs the statements on standard input, a line each, with no port open.
alone() {
    postgres --single -D "$1" -c config_file=/etc/postgresql/postgresql.conf -c exit_on_error=on postgres >/dev/null
}

# Under another name until it is whole, so that a start that was cut short can be repeated.
if [ ! -d "$data" ]; then
    rm -rf "$data.new"
    initdb -D "$data.new" --username=postgres --auth=reject --encoding=UTF8 --locale=C.UTF-8 --data-checksums >/dev/null
    alone "$data.new" <<SQL
CREATE ROLE fqrs LOGIN
CREATE DATABASE fqrs OWNER fqrs
SQL
    mv "$data.new" "$data"
    sync "$data/.."
fi

# Kubernetes may open a volume's files to the pod's group, and PostgreSQL then refuses them.
chmod 700 "$data"
# At every start, so that the secret can be changed.
alone "$data" <<SQL
ALTER ROLE fqrs PASSWORD '$password'
SQL
exec postgres -D "$data" -c config_file=/etc/postgresql/postgresql.conf
