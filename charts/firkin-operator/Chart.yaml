apiVersion: v2
name: firkin-operator
description: Runs Firkin, a database that any Redis client can use and that never loses an acknowledged write
type: application
version: 0.1.0
appVersion: 0.1.0
# The members' preStop hook is a sleep action.
kubeVersion: '>=1.30.0-0'
keywords: [firkin, redis, raft, database, operator]
