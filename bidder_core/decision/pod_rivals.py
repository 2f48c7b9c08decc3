"""Which ads a seller keeps apart in a pod, beyond those of one advertiser."""

from bidder_core.jit.decorators import Array, Record, step


@step
def rival_label_rows(ad: Record, by_category: bool, by_media_file: bool) -> range:
    """Return the rows of `labels` that hold the labels of the ads that cannot join this one."""
    first = ad.first_rival_label if by_category else ad.first_media_label
    return range(first, ad.end_rival_label if by_media_file else ad.first_media_label)


@step
def are_kept_apart(labels: Array, impression: Record, ad: Record, other: Record) -> bool:
    """Return whether the impression's pod refuses to have these two ads."""
    by_category, by_media_file = impression.separates_categories, impression.separates_media_files
    for rival_row in rival_label_rows(ad, by_category != 0, by_media_file != 0):
        for row in range(other.first_label, other.end_label):
            if labels[row] == labels[rival_row]:
                return True
    return False
