#!/bin/sh
# Wrap the alert rules in a PrometheusRule, which kustomize cannot do.
set -eu
cd "$(dirname "$0")"
{
    cat <<'HEAD'
# Made by generate.sh from deploy/monitoring/rules.yml. Edit that file, and run the script.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: co2watch
spec:
HEAD
    sed -e '/^#/d' -e 's/^./  &/' ../../../monitoring/rules.yml
} >prometheus-rule.yaml
