//! The positions that are held, from which trades are counted.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

/// A target that spans several rows is traded as so many staggered books, of which each row renews the oldest. A book has
/// a column for each model, or for each asset of a portfolio. Every position starts flat.
#[derive(Clone, Serialize, Deserialize)]
pub struct Books {
    count: usize,
    /// The oldest first. Those that have yet to be opened are left out.
    books: VecDeque<Vec<f64>>,
}

impl Books {
    pub fn new(count: usize) -> Self {
        Self { count, books: VecDeque::new() }
    }

    /// The book whose turn it is, with so many `columns`. It becomes the newest.
    #[inline(always)]
    pub fn turn(&mut self, columns: usize) -> &mut [f64] {
        let mut book = if self.books.len() == self.count { self.books.pop_front() } else { None }.unwrap_or_default();
        book.resize(columns, 0.0);
        self.books.push_back_mut(book)
    }

    /// Takes the last turn back for one column, which had this `position` in that book.
    pub fn sit_out(&mut self, column: usize, position: f64) {
        let mut older = position;
        for book in &mut self.books {
            book.resize(book.len().max(column + 1), 0.0);
            std::mem::swap(&mut book[column], &mut older);
        }
    }

    /// Closes a column's position in every book, and returns the sum of their sizes.
    pub fn close(&mut self, column: usize) -> f64 {
        let positions = self.books.iter_mut().filter_map(|book| book.get_mut(column));
        positions.map(|position| std::mem::take(position).abs()).sum()
    }

    /// Appends the columns of books that have had the same turns.
    pub fn absorb(&mut self, other: Self) {
        for (mine, theirs) in self.books.iter_mut().zip(other.books) {
            mine.extend(theirs);
        }
    }
}
