//! What-if models: grinding force, machine vibration and a simulated grinder.
