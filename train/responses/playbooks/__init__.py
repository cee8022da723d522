"""Finding a lie in any mechanism, as a playbook of rules. docs/audit.md explains the method.

growing    adds one rule at a time, from those that the other files propose
probes     measures what changing a single report earns
splits     finds the conditions under which those changes pay
bursts     finds lies that pay only if a whole stretch of reports is changed
menu       lists the amounts and rules that are tried in every game
"""
