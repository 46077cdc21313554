//! How a part is ground, and the limits that the user sets on it.

pub(crate) mod book;
mod check;
mod feature;
mod limits;
mod part;
pub(crate) mod plan;
mod process;
mod stage;

pub use feature::Feature;
pub use grindgate_problem::Problem as RecipeProblem;
pub use limits::{Alarms, Burn, Controller, DressLimits, FeedOverride, SparkOut};
pub use part::{Prepared, Recipe};
pub use process::{ForceSettings, Geometry, MaterialProperties, Plunge, WorkMaterial};
pub use stage::RecipeStage;
