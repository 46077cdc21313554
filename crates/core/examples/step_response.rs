//! Fits `y = level (1 - exp(-t / tau))` to lines of `t y` on standard input, and prints JSON.
//!
//! It runs the curve and the solver that fit every cycle, so that they can be checked against data
//! with certified answers.

use std::error::Error;
use std::io::{Write, read_to_string, stdin, stdout};

use grindgate_core::StepResponse;

fn main() -> Result<(), Box<dyn Error>> {
    let text = read_to_string(stdin())?;
    let numbers = text.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>()?;
    let points: Vec<(f64, f64)> = numbers.chunks_exact(2).map(|pair| (pair[0], pair[1])).collect();
    let fit = StepResponse::fit(&points).ok_or("the points do not determine a step response")?;
    let json = serde_json::json!({
        "level": fit.level,
        "level_sd": fit.level_sd,
        "tau": fit.tau,
        "tau_sd": fit.tau_sd,
        "residual_sum_of_squares": fit.residual_sum_of_squares,
    });
    Ok(writeln!(stdout(), "{json}")?)
}
