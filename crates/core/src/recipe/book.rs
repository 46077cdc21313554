//! A machine's recipes, ready for each plunge.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::part::Recipe;
use super::plan::Plan;

#[derive(Debug)]
pub(crate) struct Page {
    pub recipe: Recipe,
    pub plan: Plan,
}

#[derive(Debug)]
pub(crate) struct Book {
    /// By name, and then by feature. Feature 0 stands for all that have no keys of their own.
    pages: BTreeMap<String, BTreeMap<u32, Arc<Page>>>,
    /// Stands in for a recipe that is not configured.
    blank: Arc<Page>,
}

impl Book {
    pub(crate) fn new(recipes: &BTreeMap<String, Recipe>) -> Self {
        let page = |recipe: Recipe| Arc::new(Page { plan: Plan::new(&recipe), recipe });
        let chapter = |(name, recipe): (&String, &Recipe)| {
            let features = recipe.per_feature.keys().filter_map(|number| number.parse().ok());
            let pages = features.chain([0]).map(|n| (n, page(recipe.for_feature(n))));
            (name.clone(), pages.collect())
        };
        Self { pages: recipes.iter().map(chapter).collect(), blank: page(Recipe::default()) }
    }

    /// The name of the recipe that a program chooses.
    pub(crate) fn name_for<'a>(&self, program: &'a str) -> &'a str {
        Some(program.trim())
            .filter(|name| self.pages.contains_key(*name))
            .unwrap_or(Recipe::DEFAULT_NAME)
    }

    /// Whether any recipe waits for a program to choose it.
    pub(crate) fn has_named(&self) -> bool {
        self.pages.keys().any(|name| name != Recipe::DEFAULT_NAME)
    }

    pub(crate) fn page(&self, name: &str, feature: u32) -> &Arc<Page> {
        let pages = self.pages.get(name);
        pages.and_then(|pages| pages.get(&feature).or(pages.get(&0))).unwrap_or(&self.blank)
    }
}
