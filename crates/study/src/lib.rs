//! What recordings amount to. It returns values and prints nothing.
