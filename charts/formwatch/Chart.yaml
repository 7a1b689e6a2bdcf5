apiVersion: v2
name: formwatch
description: Statistical process monitoring of 3D scans
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.25.0-0"
