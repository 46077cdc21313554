//! What an offline run is told beside the file.

use std::collections::BTreeMap;

use grindgate_core::{MachineSetup, Recipe, Signal};
use grindgate_recording::{Options, ValueMap, quoted};

use crate::error::{Error, refused};

/// How to read a recording, and the machine that it is of.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Settings {
    pub options: Options,
    /// Its `signals` are taken from the file.
    pub setup: MachineSetup,
    /// The recipe for every part, in place of a program column.
    pub recipe: Option<String>,
    pub stage_map: ValueMap,
    /// From the program column's values to recipes.
    pub program_map: ValueMap,
    /// A value outside its signal's range is unknown. The ranges are in the monitor's units.
    pub valid: BTreeMap<Signal, [f64; 2]>,
}

fn no_recipe(cause: &str, recipes: &BTreeMap<String, Recipe>) -> Error {
    let names: Vec<String> = recipes.keys().map(|name| quoted(name)).collect();
    refused(match names[..] {
        [] => format!("{cause}. Add it under the machine's `recipes`."),
        _ => format!("{cause}. Set `--recipe` to one of {}.", names.join(", ")),
    })
}

impl Settings {
    /// The recipe to plan with, and its name: `--recipe`, else the one that a recording was
    /// `ground` on, else the only one or `default`. `None` where there are no recipes.
    pub fn planned_recipe(&self, ground: Option<&str>) -> Result<Option<(String, Recipe)>, Error> {
        let mut recipes = self.setup.recipes.clone();
        let only = recipes.keys().next().filter(|_| recipes.len() == 1).map(String::as_str);
        let name = self.recipe.as_deref().or(ground).or(only).unwrap_or(Recipe::DEFAULT_NAME);
        if recipes.contains_key(name) || (recipes.is_empty() && self.recipe.is_none()) {
            let name = name.to_owned();
            return Ok(recipes.remove_entry(&name));
        }
        Err(no_recipe(&format!("the machine has no recipe {}", quoted(name)), &recipes))
    }

    /// The recipe that must be announced as the program, since nothing else would choose it.
    pub(super) fn fixed_recipe(&self, has_program: bool) -> Result<Option<String>, Error> {
        let setup = &self.setup;
        let names: Vec<&String> = setup.recipes.keys().collect();
        let cause = match (&self.recipe, names.as_slice()) {
            (Some(name), _) if setup.recipes.contains_key(name) => return Ok(Some(name.clone())),
            (Some(name), _) => format!("the machine has no recipe {}", quoted(name)),
            (None, []) => return Ok(None),
            (None, _) if has_program || setup.recipes.contains_key(Recipe::DEFAULT_NAME) => {
                return Ok(None);
            }
            (None, [only]) => return Ok(Some((*only).clone())),
            (None, _) => "the recording names no program, and no recipe is called `default`".into(),
        };
        Err(no_recipe(&cause, &setup.recipes))
    }
}
