#!/bin/sh
# Makes a private authority and one certificate in FOLDER. Whoever can read them can run code on the cluster.
# It avoids the options that only OpenSSL 3 has, since macOS and older Linux systems lack them.
set -eu
folder=${1:?usage: certificates.sh FOLDER}
umask 077
mkdir -p "$folder"
cd "$folder"
if [ -e key.pem ]; then
    echo "$folder already holds a key; remove it first" >&2
    exit 2
fi

# The authority's key goes with the draft, so nobody can make another certificate.
draft=$(mktemp -d "$PWD/draft.XXXXXX")
trap 'rm -rf "$draft"' EXIT
cd "$draft"

ssl() {
    if ! output=$(openssl "$@" 2>&1); then
        printf 'no keys were made, since "openssl %s" failed; install or update OpenSSL:\n%s\n' "$1" "$output" >&2
        exit 1
    fi
}

for name in uqengine-authority uqengine; do
    cat >"$name.cnf" <<END
[req]
prompt = no
distinguished_name = subject
[subject]
CN = $name
[authority]
basicConstraints = critical, CA:TRUE
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[node]
basicConstraints = critical, CA:FALSE
subjectKeyIdentifier = hash
authorityKeyIdentifier = keyid
END
done
ssl ecparam -name prime256v1 -genkey -noout -out ca-key.pem
ssl ecparam -name prime256v1 -genkey -noout -out key.pem
ssl req -new -x509 -sha256 -days 365 -config uqengine-authority.cnf -extensions authority -key ca-key.pem -out ca.pem
ssl req -new -sha256 -config uqengine.cnf -key key.pem -out request.pem
ssl x509 -req -sha256 -days 365 -in request.pem -CA ca.pem -CAkey ca-key.pem -set_serial 1 \
    -extfile uqengine.cnf -extensions node -out cert.pem
mv ca.pem cert.pem key.pem ..
cd ..
