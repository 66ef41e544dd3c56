"""The simulated laser, gate, permit box and detector."""
