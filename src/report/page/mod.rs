//! Renders the HTML template of a report, with its style, its scripts and the JSON payload that they draw, all inline.

use crate::{Error, Result};
use serde_json::Value;

/// The scripts are joined in this order.
const SCRIPTS: [&str; 11] = [
    include_str!("payload.js"),
    include_str!("drawing.js"),
    include_str!("plots.js"),
    include_str!("globe.js"),
    include_str!("map.js"),
    include_str!("poses.js"),
    include_str!("covariances.js"),
    include_str!("shapes.js"),
    include_str!("shares.js"),
    include_str!("scores.js"),
    include_str!("page.js"),
];

/// The text of a page. The template escapes all of it.
#[derive(Default)]
pub(super) struct Page {
    pub title: &'static str,
    pub summary: String,
    pub score_columns: Vec<String>,
    pub score_rows: Vec<Vec<String>>,
    /// The caption of the tables of best and worst forecasts.
    pub case_title: String,
    /// The rows of the table of best forecasts.
    pub best: Vec<Vec<String>>,
    /// The rows of the table of worst forecasts.
    pub worst: Vec<Vec<String>>,
}

impl Page {
    pub fn html(self, payload: &Value) -> Result<String> {
        let figures = payload["layout"]["figures"].as_array();
        let has_map = figures.is_some_and(|figures| figures.iter().any(|figure| figure["kind"] == "earth"));
        let values = minijinja::context! {
            page => minijinja::context! {
                title => self.title,
                summary => self.summary,
                score_columns => self.score_columns,
                score_rows => self.score_rows,
                case_title => self.case_title,
                best => self.best,
                worst => self.worst,
            },
            // The JSON goes inside a script element. Escaping "<" keeps it from closing that element or opening a
            // comment.
            payload => payload.to_string().replace('<', "\\u003c"),
            // The coastlines are large, so only a page with a map includes them.
            land => if has_map { include_str!("../../../data/land-50m.json") } else { "null" },
            style => include_str!("page.css"),
            script => SCRIPTS.concat(),
        };
        minijinja::Environment::new()
            .render_named_str("page.html", include_str!("page.html"), values)
            .map_err(Error::data)
    }
}
