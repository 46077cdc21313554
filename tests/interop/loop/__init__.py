"""A closed loop in real time: grinders, PLCs that run the shipped program, servers and gateways."""
