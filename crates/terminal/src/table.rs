//! Columns that line up, and give way when the terminal is narrow.

use unicode_width::UnicodeWidthStr;

use crate::text::{clip, printable};

const GAP: &str = "  ";

#[derive(Debug, Clone, Copy)]
pub struct Column {
    title: &'static str,
    right: bool,
    /// Of the columns that may be left out, the one with the highest number goes first.
    spare: Option<u8>,
}

impl Column {
    pub const fn text(title: &'static str) -> Self {
        Self { title, right: false, spare: None }
    }

    pub const fn number(title: &'static str) -> Self {
        Self { title, right: true, spare: None }
    }

    /// Lets the column be left out for want of room, before those with a lower `order`.
    #[must_use]
    pub const fn spare(self, order: u8) -> Self {
        Self { spare: Some(order), ..self }
    }
}

/// A table whose first column is cut if leaving out the spare ones is not enough. Empty columns are not shown.
#[derive(Debug)]
pub struct Table<const N: usize> {
    columns: [Column; N],
    rows: Vec<[String; N]>,
}

impl<const N: usize> Table<N> {
    pub fn new(columns: [Column; N]) -> Self {
        Self { columns, rows: Vec::new() }
    }

    pub fn row(&mut self, cells: [String; N]) {
        self.rows.push(cells.map(|cell| printable(&cell)));
    }

    pub fn render(&self, width: usize) -> String {
        let shown = self.fit(width);
        let titles = self.columns.map(|column| column.title.to_owned());
        let mut text = String::new();
        for row in std::iter::once(&titles).chain(&self.rows) {
            let cells = shown.iter().map(|&(index, width)| {
                let cell = clip(&row[index], width);
                let padding = " ".repeat(width.saturating_sub(cell.width()));
                if self.columns[index].right { padding + &cell } else { cell + &padding }
            });
            text += &clip(cells.collect::<Vec<_>>().join(GAP).trim_end(), width);
            text.push('\n');
        }
        text
    }

    /// The columns to show, each with its width.
    fn fit(&self, width: usize) -> Vec<(usize, usize)> {
        let needed = |index: usize| {
            let widest = self.rows.iter().map(|row| row[index].width()).max().filter(|widest| *widest > 0)?;
            Some((index, widest.max(self.columns[index].title.width())))
        };
        let mut shown: Vec<(usize, usize)> = (0..N).filter_map(needed).collect();
        loop {
            let total: usize = shown.iter().map(|(_, width)| width + GAP.len()).sum();
            let excess = total.saturating_sub(GAP.len()).saturating_sub(width);
            let spare = shown.iter().filter_map(|(index, _)| Some((self.columns[*index].spare?, *index))).max();
            match (excess, spare) {
                (0, _) => return shown,
                (_, Some((_, spare))) => shown.retain(|(index, _)| *index != spare),
                (_, None) => {
                    shown[0].1 = shown[0].1.saturating_sub(excess).max(1);
                    return shown;
                }
            }
        }
    }
}
