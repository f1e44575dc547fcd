#!/usr/bin/env bash
# make-secrets.sh FOLDER [HOST...]: a token that may write, one that may only read, and a self-signed
# certificate. That is good for this machine, for the Service of kubernetes.yaml in $NAMESPACE, and
# for each HOST, a name or an IP address.
set -euo pipefail

folder=${1:?give the folder to create, such as deploy/secrets}
service=mixsense.${NAMESPACE:-default}
names=DNS:localhost
for host in 127.0.0.1 ::1 {,mixsense-0.}{mixsense,"$service"{,.svc,.svc.cluster.local}} "${@:2}"; do
  if [[ $host =~ ^[0-9.]+$|: ]]; then names+=",IP:${host//[][]/}"; else names+=",DNS:$host"; fi
done

# The folder keeps other users out. Its files are readable, so a container's user can mount them.
mkdir -m 700 "$folder"
cd "$folder"
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 825 -subj /CN=mixsense \
  -addext "subjectAltName=$names" -keyout tls.key -out tls.crt
openssl rand -hex 32 >token
openssl rand -hex 32 >read-token
chmod 644 tls.key tls.crt token read-token
