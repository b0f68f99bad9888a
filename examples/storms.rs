//! Forecasts hurricanes with the calls behind the commands `train`, `inspect`, `forecast`, `backtest` and `fit`.

use georidge::{Backtest, Fit, Forecast, Method, Model, Reader, Report, Result, Runtime, Trainer, Writer};

const ARCHIVE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/data/atlantic-1980-2024.csv");

fn main() -> Result<()> {
    let runtime = Runtime::new();
    let folder = std::env::temp_dir();

    // Train on six seasons, save the model and load it again.
    let past = Reader::new().years(2015..=2020).read([ARCHIVE], &runtime)?;
    let model_file = folder.join("georidge-storms.model");
    Trainer::new().horizon("48h".parse()?).train(&past, &runtime)?.save(&model_file)?;
    let model = Model::load(&model_file)?;
    println!("The model forecasts up to {} ahead, in steps of {}.", model.horizon_span()?, model.step_span()?);
    println!("It has {} rows to inspect.", model.inspect().len());

    // Forecast Hurricane Ida and the other storms of its week, as they were known a day before its landfall.
    let week = Reader::for_model(&model)
        .from("2021-08-26".parse()?)
        .until("2021-08-28T18:00Z".parse()?)
        .read([ARCHIVE], &runtime)?;
    let forecast = Forecast::new(["24h", "48h"])?.levels([80.0]);
    for row in forecast.rows(&model, &week, &runtime)? {
        if let [latitude, longitude, ..] = row.values()
            && let Some(radius) = row.radius("earth", 80.0)
        {
            println!("{} on {}: within {radius:.0} km of {latitude:.1}, {longitude:.1}", row.id(), row.time());
        }
    }

    // The same forecasts as a table, which can be written in any format.
    let mut writer = Writer::create(folder.join("georidge-storms.geojson"), None)?;
    writer.write(&forecast.run(&model, &week, &runtime)?)?;
    writer.finish()?;

    // Score the model on the whole season.
    let season = Reader::for_model(&model).years(2021..=2021).read([ARCHIVE], &runtime)?;
    let backtest = Backtest::new(["12h", "48h"])?;
    let scores = backtest.run(&model, &season, &runtime)?;
    for row in scores.rows() {
        if row.method() == Method::Ridge
            && let (Some(error), Some(skill)) = (row.mean_error(), row.skill())
        {
            println!("{} at {}: mean error {error:.1} {}, skill {skill:.2}", row.factor(), row.horizon(), row.unit());
        }
    }
    Report::of_backtest(&model, &backtest, &scores).save(folder.join("georidge-storms.html"), &season, &runtime)?;

    // Summarise each of the week's tracks by a Bézier curve.
    print!("{}", Fit::new().control_points(3).run(&week, &runtime)?);
    Ok(())
}
