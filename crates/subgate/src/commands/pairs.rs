//! Options that are given as `KEY=VALUE`.

use serde_json::Value;

pub type Pair = (String, String);

pub fn pair(text: &str) -> Result<Pair, &'static str> {
    let (key, value) = text.split_once('=').ok_or("must be KEY=VALUE")?;
    Ok((key.to_owned(), value.to_owned()))
}

pub fn object(pairs: Vec<Pair>) -> Value {
    pairs.into_iter().collect()
}
