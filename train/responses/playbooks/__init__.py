"""Finding a lie in any mechanism, as a playbook of rules. docs/audit.md explains the method."""
