//! Finding a reference whose letter case is not known.

use crate::sql::sql;
use crate::{Reader, Result};

const MAX_CHARS: usize = 100;
const MAX_SPELLINGS: usize = 4;

impl Reader {
    /// `text`, and the spellings of it in another letter case that a reference starts with.
    ///
    /// It follows the index of references letter by letter, so writes need no second index.
    pub async fn reference_spellings(&mut self, text: &str) -> Result<Vec<String>> {
        let mut starts = Vec::from_iter((text.chars().count() <= MAX_CHARS).then(String::new));
        for letter in text.chars() {
            let (lower, upper) =
                (letter.to_lowercase().to_string(), letter.to_uppercase().to_string());
            if lower == upper {
                starts.iter_mut().for_each(|start| start.push(letter));
                continue;
            }
            for start in std::mem::take(&mut starts) {
                for longer in [format!("{start}{lower}"), format!("{start}{upper}")] {
                    if starts.len() < MAX_SPELLINGS && self.starts_a_reference(&longer).await? {
                        starts.push(longer);
                    }
                }
            }
        }
        starts.retain(|start| start != text);
        starts.push(text.to_owned());
        Ok(starts)
    }

    async fn starts_a_reference(&mut self, start: &str) -> Result<bool> {
        let next = sql(
            "SELECT reference FROM subscriptions WHERE reference >= ? ORDER BY reference LIMIT 1",
        );
        let next: Vec<String> = self.link.all(next.bind(start), |row| row.get()).await?;
        Ok(next.iter().any(|reference| reference.starts_with(start)))
    }
}
