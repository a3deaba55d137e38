//! Sorting, where it takes no noticeable time. Each use of the library's sort compiles a copy of it.

use std::cmp::Ordering;

/// Sorts by keys that are not NaN. Equal items keep their order.
pub fn sort_by<T: Clone, K: PartialOrd>(items: &mut [T], key: impl Fn(&T) -> K) {
    let old = items.to_vec();
    let places = ranked(old.len(), &|a, b| key(&old[a]).partial_cmp(&key(&old[b])));
    items.iter_mut().zip(places).for_each(|(item, place)| item.clone_from(&old[place]));
}

fn ranked(count: usize, compare: &dyn Fn(usize, usize) -> Option<Ordering>) -> Vec<usize> {
    let mut places: Vec<usize> = (0..count).collect();
    places.sort_by(|&a, &b| compare(a, b).unwrap_or(Ordering::Equal));
    places
}
