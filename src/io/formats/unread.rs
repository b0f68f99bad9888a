//! Recognises formats that georidge does not read, so that the error can name the format and say how to convert it.

use crate::Error;

/// Each format's first bytes, its name, and the advice to give.
const SIGNATURES: [(&[u8], &str, &str); 18] = [
    (b"CDF\x01", "a NetCDF file", CONVERT_TO_TABLE),
    (b"CDF\x02", "a NetCDF file", CONVERT_TO_TABLE),
    (b"CDF\x05", "a NetCDF file", CONVERT_TO_TABLE),
    (b"\x89HDF", "a NetCDF-4 or HDF5 file", CONVERT_TO_TABLE),
    (b"GRIB\0", "a GRIB file", CONVERT_TO_TABLE),
    (b"#ROSBAG", "a ROS bag", EXPORT_TOPIC),
    (b"\x89MCAP", "an MCAP file, such as a ROS 2 bag", EXPORT_TOPIC),
    (b"SQLite format 3", "an SQLite database, such as a ROS 2 bag or a GeoPackage", CONVERT_TO_TABLE),
    (b"HIERARCHY", "a BVH motion capture file", "export its joints' rotations as CSV"),
    (b"\xD0\xCF\x11\xE0", "an old or encrypted Excel workbook", "save it as .xlsx or CSV"),
    (b"ARROW1", "an Arrow or Feather file", CONVERT_TO_TABLE),
    (b"\x93NUMPY", "a NumPy array", CONVERT_TO_TABLE),
    (b"MATLAB 5.0", "a MATLAB file", CONVERT_TO_TABLE),
    (b"\0\0\x27\x0A", "a shapefile", "convert it to GeoParquet or CSV"),
    (b"BZh91AY", "a bzip2 file", UNPACK),
    (b"\xFD7zXZ", "an xz file", UNPACK),
    (b"\x28\xB5\x2F\xFD", "a Zstandard file", UNPACK),
    (b"7z\xBC\xAF", "a 7z archive", UNPACK),
];
/// The pieces of advice that several formats share.
const CONVERT_TO_TABLE: &str = "convert it to CSV or Parquet";
const EXPORT_TOPIC: &str = "export its topic of poses as CSV or in the TUM format";
const UNPACK: &str = "unpack it, or use gzip or zip";

pub(crate) fn refusal(what: &str, advice: &str) -> Error {
    Error::data(format!("this is {what}, which georidge does not read; {advice}"))
}

/// Whether a line is a "sentence", which is one message of the NMEA protocol that GPS and ship receivers write. It is
/// like `$GPGGA,…*47` or `!AIVDM,…*5C`, perhaps after a logger's time stamp. It ends in `*` and a checksum.
fn is_nmea_sentence(line: &[u8]) -> bool {
    let is_start =
        |bytes: &[u8]| b"$!".contains(&bytes[0]) && bytes[1..6].iter().all(u8::is_ascii_uppercase) && bytes[6] == b',';
    line.windows(7).any(is_start) && matches!(line.trim_ascii(), [.., b'*', _, _])
}

/// Fails if the first lines of a text are those of a format that would be mistaken for another.
pub(crate) fn check_lines<'a>(lines: impl Iterator<Item = &'a [u8]>) -> crate::Result<()> {
    let lines: Vec<&[u8]> = lines.collect();
    // A text is an NMEA log if at least half of these lines are sentences, and the second line is one. The first line
    // is tested only if it is the only one, since a log may begin in the middle of a sentence.
    let sentences = lines.iter().filter(|line| is_nmea_sentence(line)).count();
    if 2 * sentences >= lines.len() && lines.get(1).or(lines.first()).is_some_and(|line| is_nmea_sentence(line)) {
        return Err(refusal("an NMEA log", "convert it to GPX or CSV"));
    }
    // In the storm tracks of both the Chinese and the Japanese weather agency, a storm's header starts with 66666. The
    // Japanese format is supported, and its rows start with a time of 8 digits (yymmddhh). The Chinese format is not
    // supported, and its times have 10 digits.
    let has_long_date = |line: &[u8]| line.iter().take_while(|byte| byte.is_ascii_digit()).count() == 10;
    if lines.windows(2).any(|pair| pair[0].starts_with(b"66666 ") && has_long_date(pair[1])) {
        return Err(refusal(
            "a best track of the China Meteorological Administration (CMA)",
            "use the same storms from IBTrACS",
        ));
    }
    Ok(())
}

/// Fails if `name` is the subfolder that marks a Delta Lake or Hudi table. The Parquet files of such a table also hold
/// deleted and outdated rows, so they must not be read directly.
pub(crate) fn check_folder_entry(name: &std::ffi::OsStr) -> crate::Result<()> {
    let what = match name.to_str() {
        Some("_delta_log") => "a Delta Lake table",
        Some(".hoodie") => "a Hudi table",
        _ => return Ok(()),
    };
    Err(refusal(what, "its files hold deleted rows too, so export the current ones as Parquet"))
}

/// Fails if the first bytes of a file are those of a format that is not read.
pub(crate) fn check(start: &[u8]) -> crate::Result<()> {
    let text = start.trim_ascii_start();
    // JSON starts with {" or [{", with any white space between.
    let squeezed: Vec<u8> = text.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).take(3).collect();
    if squeezed.starts_with(b"{\"") || squeezed == b"[{\"" {
        return Err(refusal("JSON or GeoJSON", CONVERT_TO_TABLE));
    }
    // A tar archive has its signature at byte 257.
    if start.get(257..262) == Some(b"ustar") {
        return Err(refusal("a tar archive", UNPACK));
    }
    match SIGNATURES.iter().find(|(signature, ..)| text.starts_with(signature)) {
        Some((_, what, advice)) => Err(refusal(what, advice)),
        None => Ok(()),
    }
}
