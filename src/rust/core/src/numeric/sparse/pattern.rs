//! Where the entries of a Cholesky factor lie.

use std::ops::Range;

/// The fewest columns that are worth treating as dense.
const LEAST_TAIL: usize = 8;
/// How many multiplications of dense matrices take as long as one of sparse ones.
const DENSE_GAIN: usize = 8;

/// The most entries of a *short* column. The arithmetic is unrolled for each length up to this.
const SHORT: usize = 4;

/// The upper triangle of a matrix that has an entry for each pair in each set of `width` of the `columns`.
pub fn upper_triangle(columns: &[u32], width: usize, order: usize) -> Lists<u32> {
    let sets = Lists::new(order, || columns.iter().enumerate().map(|(at, &c)| (c, (at / width) as u32)));
    let (mut starts, mut rows, mut seen) = (vec![0], Vec::new(), vec![u32::MAX; order]);
    for c in 0..order as u32 {
        let partners = sets.of(c as usize).iter().flat_map(|&set| &columns[set as usize * width..][..width]);
        for &r in partners.chain([&c]) {
            if r <= c && std::mem::replace(&mut seen[r as usize], c) != c {
                rows.push(r);
            }
        }
        rows[starts[c as usize] as usize..].sort_unstable();
        starts.push(rows.len() as u32);
    }
    Lists { starts, items: rows }
}

/// The new place of each column, by approximate minimum degree. faer has that too, but only with all its sparse
/// solvers, which add 3% to the build.
pub fn reordering(upper: &Lists<u32>) -> Vec<u32> {
    let order = upper.starts.len() as u32 - 1;
    amd::order(order, &upper.starts, &upper.items, &amd::Control::default()).expect("the pattern is valid").1
}

/// The rows of each column of the factor. A column's second row is its parent in the tree of elimination, and row `k`
/// has entries all the way up from each of the matrix's own (Liu 1990).
fn fill_in(upper: &Lists<u32>) -> Vec<Vec<u32>> {
    let mut columns: Vec<Vec<u32>> = (0..upper.starts.len() as u32 - 1).map(|j| vec![j]).collect();
    for k in 0..columns.len() as u32 {
        for mut j in upper.of(k as usize).iter().map(|&j| j as usize) {
            while columns[j].last() != Some(&k) {
                columns[j].push(k);
                j = columns[j][1] as usize;
            }
        }
    }
    columns
}

/// Some lists, one after another.
pub struct Lists<T> {
    starts: Vec<u32>,
    pub items: Vec<T>,
}

impl<T: Copy + Default> Lists<T> {
    /// From `entries` that each name their list. They keep their order.
    fn new<I: Iterator<Item = (u32, T)>>(count: usize, entries: impl Fn() -> I) -> Self {
        let mut starts = vec![0u32; count + 2];
        entries().for_each(|(list, _)| starts[list as usize + 2] += 1);
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let mut items = vec![T::default(); starts[count + 1] as usize];
        entries().for_each(|(list, item)| {
            items[starts[list as usize + 1] as usize] = item;
            starts[list as usize + 1] += 1;
        });
        starts.pop();
        Self { starts, items }
    }

    #[inline(always)]
    pub fn span(&self, list: usize) -> Range<usize> {
        self.starts[list] as usize..self.starts[list + 1] as usize
    }

    #[inline(always)]
    pub fn of(&self, list: usize) -> &[T] {
        &self.items[self.span(list)]
    }
}

impl Lists<u32> {
    /// Where an item of a sorted list lies among all items.
    fn place(&self, list: usize, item: u32) -> usize {
        self.span(list).start + self.of(list).partition_point(|&other| other < item)
    }
}

pub struct Run {
    pub columns: Range<usize>,
    /// The places of their entries.
    pub places: Range<usize>,
    /// The length of each column if they are short, and otherwise zero.
    pub short: usize,
}

/// The first columns of the factor, the *head*, are sparse. The *tail* is treated as dense, and is empty unless that
/// pays, as when most subjects see most items.
///
/// Values are stored in three parts: the head's own entries; the *border*, which has the tail's rows of each column of
/// the head; and the square *corner* of the tail.
pub struct Pattern {
    pub head: usize,
    pub tail: usize,
    /// The rows of each column of the head, within the head. The diagonal is first.
    pub rows: Lists<u32>,
    /// For each short column, the place of the product of each two of its entries below the diagonal. There are no
    /// short columns beside a tail.
    pub targets: Lists<u32>,
    /// The entries of the other columns, by rows and without the diagonal: their places and columns.
    pub earlier: Lists<(u32, u32)>,
    /// The head, cut so that a run has one long column, or short ones of one length. Only its first has `earlier`
    /// entries.
    pub runs: Vec<Run>,
    /// The number of entries of the factor, and about the multiplications that make it, if it is all sparse.
    pub fill: (usize, f64),
}

/// The length of the tail, for a factor whose columns have some `rows`.
fn choose_tail<'a>(order: usize, rows: impl Fn(usize) -> &'a [u32]) -> usize {
    let full = (0..order).rev().take_while(|&j| rows(j).len() == order - j).count();
    // The first full column belongs to the head, like the others that lead to the same place.
    let head = order - full.saturating_sub(1);
    let in_tail = |j: usize| rows(j).len() - rows(j).partition_point(|&row| (row as usize) < head);
    let (tail, sparse) = (order - head, (0..head).map(|j| in_tail(j).pow(2)).sum::<usize>());
    if tail >= LEAST_TAIL && DENSE_GAIN * sparse > head * tail * tail { tail } else { 0 }
}

impl Pattern {
    pub fn new(upper: &Lists<u32>) -> Self {
        let columns = fill_in(upper);
        let (order, whole) = (columns.len(), |j: usize| &columns[j][..]);
        let tail = choose_tail(order, whole);
        let head = order - tail;
        let rows = Lists::new(head, || {
            (0..head).flat_map(|j| {
                whole(j).iter().filter(|&&row| (row as usize) < head).map(move |&row| (j as u32, row))
            })
        });
        let (own, is_short) = (&rows, |j: &usize| tail == 0 && rows.of(*j).len() <= SHORT);
        let targets = Lists::new(head, || {
            (0..head).filter(is_short).flat_map(|j| {
                let below = &own.of(j)[1..];
                let pairs = (0..below.len()).flat_map(move |a| (0..=a).map(move |b| (below[a], below[b])));
                pairs.map(move |(row, column)| (j as u32, own.place(column as usize, row) as u32))
            })
        });
        let earlier = Lists::new(head, || {
            let long = (0..head).filter(|j| !is_short(j));
            long.flat_map(|j| own.span(j).skip(1).map(move |at| (own.items[at], (at as u32, j as u32))))
        });
        let mut runs: Vec<Run> = Vec::new();
        for j in 0..head {
            let (places, short) = (rows.span(j), if is_short(&j) { rows.of(j).len() } else { 0 });
            match runs.last_mut().filter(|run| short > 0 && run.short == short && earlier.of(j).is_empty()) {
                Some(run) => (run.columns.end, run.places.end) = (j + 1, places.end),
                None => runs.push(Run { columns: j..j + 1, places, short }),
            }
        }
        let work = (0..order).map(|j| (whole(j).len() as f64).powi(2)).sum();
        Self { head, tail, rows, targets, earlier, runs, fill: (columns.iter().map(Vec::len).sum(), work) }
    }

    /// The number of values.
    pub fn size(&self) -> usize {
        self.rows.items.len() + self.tail * (self.head + self.tail)
    }

    /// The place among the values of an entry, given in either triangle.
    pub fn slot(&self, a: u32, b: u32) -> u32 {
        let (row, column) = (a.max(b) as usize, a.min(b) as usize);
        let slot = if row < self.head {
            self.rows.place(column, row as u32)
        } else {
            self.rows.items.len() + column * self.tail + (row - self.head)
        };
        slot as u32
    }

    /// Cuts values into the head, the border and the corner.
    #[inline(always)]
    pub fn parts<'a>(&self, values: &'a [f64]) -> [&'a [f64]; 3] {
        let (own, rest) = values.split_at(self.rows.items.len());
        let (border, corner) = rest.split_at(self.head * self.tail);
        [own, border, corner]
    }

    #[inline(always)]
    pub fn parts_mut<'a>(&self, values: &'a mut [f64]) -> [&'a mut [f64]; 3] {
        let (own, rest) = values.split_at_mut(self.rows.items.len());
        let (border, corner) = rest.split_at_mut(self.head * self.tail);
        [own, border, corner]
    }
}
