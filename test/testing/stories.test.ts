import { describe, expect, test } from 'vitest'
import { checkHistory, type History } from 'wnfs-sdk/testing'
import { stepsOf } from '../support/stories.ts'

const STORIES: [string, History['deletes'], string][] = [
  [
    'a directory that is moved back keeps its files, though a third replica has deleted what was left of it',
    'apply',
    'A write a/a; B mkdir a/c; C mv a c; D merge B,C; C mv c a; D rm a; B setMetadata a/c',
  ],
  [
    'a directory that is moved back keeps its files, though a third replica has put another in its place',
    'apply',
    'A write a/a; B mkdir a/c; C mv a c; D merge B,C; C mv c a; D mkdir b/b; D mv b a; B setMetadata a/c',
  ],
  [
    'a directory that is moved back keeps its files, though a third replica had merged the move with an edit',
    'apply',
    'A write a/a; B mkdir a/c; C mv a c; D merge B,C; C mv c a; D mkdir b/b; B setMetadata a/c',
  ],
  [
    'a directory that only a merge made is no edit, so a file that was chosen over its parents stays alone',
    'resurrect',
    'A write a/b; B write a/b; A rm a; A write a/c; A mv a b; B merge A~1; A write a; B merge A~2 keepBoth; B mkdir c/a; A merge B~3; A resolve a greatest',
  ],
  [
    'a replacement deletes what a rival kept of the old directory, though that replaced another',
    'apply',
    'A write a/a; B setMetadata a/a; B merge A keepBoth; A mv a/a a/b; C rm a; C mkdir b; A rm a/b; B mv a c; C merge B~2; C mv b a/b/a; B write a/a',
  ],
  [
    'a file that is copied back conflicts with the directory that once hid it',
    'apply',
    'A write a/a/b; C write a/b; D mv a/a/b b; D cp b a; D write a; B merge D,C; B write a/a/a; D cp b a',
  ],
  [
    'a directory that is moved back keeps its files when a third replica has made one of that name',
    'apply',
    'A write a/c; D merge A; C mv a c; A merge C; B mv c a; C write a/b/a; D setMetadata a',
  ],
  [
    'a file that is moved back survives the delete of a directory that no longer held it',
    'apply',
    'A write a/a; A write b/a; B rm a/a; C mv b/a c; D write b/a; D rm b; D merge C; C merge D~2; C mv c b/a',
  ],
  [
    'a directory that only got new keys is no edit, so a file replaces it',
    'resurrect',
    'A mkdir a/a; A write b/b; B mv a/a b; A write a/a/a; B merge A; B write a/c; A mv b/b a/a',
  ],
  [
    'a delete inside a directory counts although a third replica deleted the directory',
    'apply',
    'A write a/b/a; B rm a/b; A write a/b/a; D rm a/b; B rm a; A write a/a/a',
  ],
  [
    'deleting a directory deletes what a sibling version of it still holds',
    'apply',
    'A write a/b; A mkdir c; B write a/a; A write a/b; B merge A; B write b/b; A mv c a',
  ],
  [
    'an old copy moved back over a directory deletes what came since',
    'apply',
    'A mkdir a; A cp a b; A write a/a; B write a/b; A mv b a',
  ],
  [
    'a directory that is deleted and made anew within a second is a replacement',
    'apply',
    'A mkdir a; A write a/a; B write a/b; A rm a; A mkdir a',
  ],
  [
    'an old copy moved back over a file is in conflict with an edit, and with the next',
    'apply',
    'A write a; A cp a b; A write a; B write a; A mv b a; A merge B; A write c; B write a',
  ],
  [
    'a directory that is moved away and back keeps its files, though another replica wrote into it',
    'apply',
    'A write b/a; B mv b a; C write b/b; C merge B; B mv a b; B write b/c',
  ],
  [
    'and also where the replicas have two best common ancestors',
    'apply',
    'A write b/a; C write a/c; C setMetadata b; B mv b a/b; B merge C~1; B merge C; C merge B; A merge B~1; C write b/a; A mv a/b/a b/a',
  ],
  [
    'a file that is moved back survives a delete that two merges each took in',
    'apply',
    'A write b/a; C setMetadata b; B mv b a/b; C write b/b; B merge C~1; B merge C; C merge B; A merge B~1; C write b/a; A mv a/b/a b/a',
  ],
  [
    'a merged directory that is moved over another keeps its conflicts',
    'apply',
    'A write a/a; A write c/a; B write a/a; A mv c/a a/a; A merge B; A mv a c; B setMetadata c',
  ],
  [
    'a directory that is moved back survives a third replica that only saw it go',
    'apply',
    'A write a/a; A write a/b; D rm a/a; A mv a b; B write c; A mv b a',
  ],
  [
    'a deleted file is no longer listed by the directory that hid it',
    'apply',
    'A mkdir a/a; A write c; A write b; B mv c a/a; C write a/a/a; C merge B; B mv b a; C cp a/a/a a/b',
  ],
  [
    'a deleted directory stays deleted when its name comes back with another',
    'apply',
    'C write a/a/a; B write a/a; A merge C,B; C rm a; C merge B; C write c; A write a/b',
  ],
  [
    'a new directory that equals an old version of one moved onto it keeps its files',
    'resurrect',
    'D write a/a; A merge D; A rm a/a; C mv a c; D cp a/a c/a',
  ],
  [
    'what comes back into a directory that was made anew is reported',
    'resurrect',
    'A write a/b; B rm a; A setMetadata a; B write a/a',
  ],
  [
    'what comes back with a directory that a file had replaced is reported',
    'resurrect',
    'A write a/b; B rm a; B write a; A write a/a',
  ],
  [
    'an edit follows a rename inside a directory that was renamed too',
    'resurrect',
    'A write a/a; B mv a/a a/b; A write a/a; B mv a c',
  ],
  [
    'a copy stays listed where a later version of its original is moved to',
    'apply',
    'A write a/a; B cp a/a a/b; A mv a/a a/b; B write a/a',
  ],
  [
    'a file stands once where two bases disagree on what it replaced',
    'apply',
    'C write a/a; C write b; A write b/a; A merge C~1; B mv a/a a/b; A mv b a',
  ],
  [
    'a copy and a move into a conflict make two files, and not three',
    'resurrect',
    'A write a; C write a; A mv a b; C merge A; C write a/a; B mv b a; B merge C; C cp b a/b; B write a/a',
  ],
  [
    'a directory does not come back past the file that was chosen over it',
    'resurrect',
    'B write a/a; D write a; A merge B; D setMetadata a; D merge B; D cp a b/a; A merge D~3 theirs',
  ],
  [
    'what one merge resurrected stays away where another knew of a second delete',
    'resurrect',
    'B write c/a; C merge B; C write c/a; D merge C; C rm c; A merge C~2; D rm c/a; A write a/a; A merge C; A write a/a; D merge A~1; A mv c a/a; C merge A~1; D mv a/a a/b; D merge C; D mv c a',
  ],
  [
    'a conflict that was moved and given metadata counts as one file',
    'resurrect',
    'A write a/a; A write a/a; A write a/a; A rm a/a; A rm a; D merge A; A write a/a; A cp a/a a/b/a; C mv a/a b; A write b; D merge C; D write a/b/a; B mv a/a c; D merge B; B write a/b/a; D mv b a; D setMetadata a',
  ],
  [
    'a version that a directory hides is not doubled by a move of its conflict',
    'apply',
    'B mkdir b; B merge A; A merge B; B cp b a; A write a; C write a; A merge C; D rm b; A write b/a; A merge D; A mv b/a a; D setMetadata a; A merge D; D merge B; C merge A~3; C mv b/a a; C merge D~1; C mv a b; C setMetadata b',
  ],
  [
    'a file that was chosen over a directory does not follow its move',
    'resurrect',
    'D write b/a/a/a; B write b; D mv b a/b; B merge D~1 ours; B setMetadata b',
  ],
  [
    'a copy stays though its original was both moved and replaced',
    'apply',
    'A write a/c; B merge A; A write b; A cp a c; B mv a/c b; A mv b a',
  ],
  [
    'a version that every base had lost track of still stands once',
    'resurrect',
    'B write b/b; B write a/b; C merge B~1; D merge B; C write b/a; C mv b/b a; B setMetadata a/b; D merge C; C mv a b/b; B merge C; C cp b/a a/b; B mv a/b b; D merge C ours; C write b/a; D mv b/a a/a; D mv a/b c/a; B merge D,C; C mv b/a a; B mv a/a c/a; C rm a; C merge D; C mv a b',
  ],
  [
    'a new directory under an old name removes no metadata from the one that was moved',
    'apply',
    'A write a/b; A write b/b; B setMetadata a; B mv b/b a/b; B write a/c; B mv b a/a; A write a/a; C merge B; C write a/a/a; B mv a b; C write b/b; B mv b/a c/a; A mv b a/b; B merge C,A; B mv b/b a/c; C write a/a/a; A write a/b/a',
  ],
  [
    'two choices that contradict each other are a conflict',
    'resurrect',
    'B write b/a; A mkdir b/a; B merge A; A merge B; A resolve b/a new; B resolve b/a least',
  ],
  [
    'a directory that was chosen over a file does not follow its move',
    'apply',
    'B merge A; A write b; B write b/b; A write b; B merge A~1 newest; A mv b a/b',
  ],
  [
    'a copy in a directory that is taken whole excuses no double elsewhere',
    'apply',
    'A write a/a; D cp a/a a/b/a; C write a/a; D merge C; D mv a/b a/a; C rm a; A write a/a; D write a/b; B merge D~3; A merge B~3; B merge C~1; A write b; B cp a c',
  ],
  [
    'an edit of a file does not take its copy along',
    'resurrect',
    'A write a/a; A cp a/a b; B merge A; A rm b; A write a/a; B setMetadata a/a',
  ],
  [
    'an edit of a conflict replaces all its versions, also where they were moved',
    'apply',
    'A write a/b; B cp a c/a; D write a/b; B mv c/a a/a; B cp a/b a/c; B write a/b; B merge D; C merge B; C write a/b; C mkdir b; D mv a/b a/a; D merge C~2; B mv a/b a/c; D write a/a/a; B merge C; B rm a/a',
  ],
  [
    'a file that left a moved directory is not taken for a deleted copy of it',
    'resurrect',
    'A write a/b; B mv a/b a/a; A cp a/b c; B mv a/a a/b; B merge A; B write a/a; A merge B; B mv a b; B mv b/b a; B rm c; A write c',
  ],
  [
    'a merge in which each head gave up another of two equal choices passes as true',
    'apply',
    'A mkdir b/b; A cp b a/a/a; C cp a/a a/b; D merge C; B mv a/a b; A mv a/a a/b; A rm b; D merge A~1; C setMetadata a/a; D write a/a; A cp a/b a/a; D merge B; D merge A~1; D mkdir c; C merge D~3; D merge C; A mv a c; C write b/a; C resolve a/a greatest; B merge C; D merge A newest; B rm a/a; B merge D; D write c/a; D mv c/a b; B rm c/b; D merge C ours',
  ],
  [
    'a version that stands beside its edit is not doubled by a move',
    'apply',
    'B write b/b; A write a/a/a; A rm a; A merge B; C write c; B merge C; A cp b c; B merge A; A merge B; A resolve c new; C mv c a; C merge B; C mv a b; B mv c b; B merge A; B mv b a/a',
  ],
  [
    'a new file at the old name of a moved one takes no metadata from an edit of that',
    'resurrect',
    'A write a/a/b; C rm a; B write b/a; B setMetadata b/a; B mv b a/b; A merge B~2; B mv a/b b; A mv b/a a; A merge B; A write b/a; B setMetadata b/a',
  ],
  [
    'of a version that a merge would double, the copy on which all heads agree stays',
    'apply',
    'A write a/b/a; D merge A; A mv a c/a; D write b; D cp b c/a; C merge D; B write b; C mkdir a/a/b; B mv c a; D mv c/a a/a',
  ],
  [
    'a file that two merges brought back at different paths stands once',
    'resurrect',
    'A write c/a; C write a; B merge C; C mv c b; B mv a c; C rm a; B write c; A mv c/a a; B mkdir a/b; B rm a/b; C write a/a; C rm a; C setMetadata b; C rm b; B mv c a/a/a; B merge C~3; A merge B~3; A write a/a/a; B write c/a',
  ],
  [
    'a file that is left of a deleted directory is replaced by a choice in their conflict',
    'apply',
    'C write a/a; A merge C; C write c; A mv a/a c/a; C merge A; C mv c/a b; D merge C; D resolve c new; A rm c; A merge C; A write b',
  ],
  [
    'a file that both heads have at one path stands once',
    'resurrect',
    'A write a/b; B write a/c; D mv a/b a/c; A merge B; C mv a b; A merge D theirs; B merge A,C; B mv b c; C merge A~1; D merge B; B mv c/c a; C mv b/b a; B merge C; D mv c/c a/a; B write a; A merge D,C; A write a/a',
  ],
  [
    'a directory that left a moved one is not taken for its deleted original',
    'apply',
    'B write b; A merge B; A mv b a/a; A rm a/a; A cp a c/a; B merge A; A mv c b; A rm a; A mv b/a c; B write a/a/b',
  ],
  [
    'a directory goes although two replicas that deleted it each saw only some of its metadata',
    'apply',
    'A mkdir b; C setMetadata b; B setMetadata b; A merge B; B merge C; A rm b; C rm b; B mkdir a/a',
  ],
  [
    'a copy that two heads inherited counts once',
    'apply',
    'B write c/a; C merge A; A merge C; C merge B; D write b; D mv b a/b; A merge B; D merge C; D write a/a; D cp a/a b/a; B mv c a/a; C mv c a; C merge D; C write a/a; B merge C~1; C mv a b; B mv b c/a; D merge C; C mv b/a a/c; A merge B,D; B mv a/a/a a/b; D merge C; A mv b/a/a a; D merge A; D mv a/c a/a; A merge C; A rm b',
  ],
  [
    'a file that a merge has put back to an earlier version is followed when it moves',
    'resurrect',
    'A write a/b/a; B write a/a/a; C write b; A mv a/b c/a; B write c/a; C merge B,A newest; B mv a/a b; D merge B; D merge C; C rm c; C mv b a; C merge D; D write a/a; B merge D; C setMetadata a/b; B mv a/b b; D mv c b/b; D merge C theirs',
  ],
  [
    'files that a directory hid stay when the file that took its place moves away',
    'apply',
    'B write b; C write b; A write b/a; D merge B; B merge D,C; A mv b/a a/a; A mv a/a b; B write b/a; B write c/a; D merge B; B setMetadata b/a; D mv b/a a/a; A merge B~2; A write a/a/a/a; D cp a/a a/b',
  ],
  [
    'a folder that was deleted under newer keys is not taken for a forgotten rotation',
    'resurrect',
    'B merge A; A write b; C write a/b; D merge A,C; B merge D; B mv b a/a; C mv b a; B merge C; B write b/a/a; D write a/a/a; C mkdir b/b; A merge C; A cp b/b a; B merge A; A merge B~2; A write c/a; C merge B,D; C mv b/a/a b/b; C rm a',
  ],
  [
    'keeps a directory deleted of which two devices each recorded a copy under new keys',
    'apply',
    'A write a/a/a; C rm a/a/a; A cp a/a/a a/b/a; C rm a; C merge A; A merge C; A write a/a/a; C write a/b/a; C rm a/b',
  ],
  [
    'reports a conflict in a node that an earlier merge had made',
    'resurrect',
    'A write a/b/a/a/a; D write b/b; A setMetadata a/b; B mv a/b/a/a b/a; C merge B,D; D cp b/b a/b; A merge D; D merge C; C mv b/b a/b; C mv a/b a/a; A merge C; D rm b; A write a/b; A merge D; B merge A~1; B cp a/a a/b; A rm b/a',
  ],
  [
    'follows a private copy that is moved onto its original',
    'resurrect',
    'A write b/a; A cp b a; B write a/a; A write a/a; A write b/a; B merge A~1; A mv a/a b/a; B rm b/a',
  ],
  [
    'keeps in a base what was moved into a directory that only merges have changed since',
    'resurrect',
    'A write a/b; D merge A; A rm a; C merge D,A theirs; B mkdir b; A merge D; B rm b; C write a; C mv a b; B merge D keyless; C mkdir a; A write a/a/b; D cp a b; A merge B; C cp b a/c; A write b; C mv b a/b; C write a/a/b; D write a/a; C write c/a; A rm a/a/b; A merge C~3 ours; C write a/a/a; D merge A; A mv b a/a; D write b/a; C mv c a; D setMetadata a; C rm a; A merge B,C~1; D merge B,C; C mkdir a/a/a; D rm a/c; D merge C,B~2; A merge D,B~3 theirs; A merge D; D mv b a/a/b; D merge A,B~3; D setMetadata a; D merge C,A~3 ours',
  ],
  [
    'takes no file for moved that has a second heir in a new directory',
    'resurrect',
    'A write a/b; A cp a/b a/a/a; C write a/a/a; A rm a/b; C mv a/a/a b/b; C rm a/b; D write a/a/a; A merge C~1; A write a/c; A merge D',
  ],
  [
    'lets a name go of which one side deleted the directory and the other the file',
    'resurrect',
    'B write b/b; C write b; B rm b; A merge C,B; C rm b; C write a/a/a; C merge B~1; C rm a/a; A mkdir a/b',
  ],
  [
    'takes no file for a copy of one that its directory hid long ago',
    'resurrect',
    'A write b/a; C mv b/a a/b; A merge C; B mv b a/b; C rm b; A write a/b; C mkdir b; A merge B; C write a/a; C setMetadata b; A cp a b; B mv a/b a/a; D merge C~2; B merge C; D resolve b/b both; A merge D; B mkdir c; D write b/a; A merge B; D mv b a; A resolve a/a new; B merge D theirs; A mv c a/b; B mv a b/a; A rm a/b; D merge B; D merge A~2',
  ],
]

describe.each(['public', 'private'] as const)('in /%s', (section) => {
  test.each(STORIES)('%s', async (_, deletes, story) => {
    // The clock makes no private nodes equal.
    for (const ticks of section === 'public' ? [false, true] : [true])
      await expect(checkHistory({ section, deletes, ticks, steps: stepsOf(story) })).resolves.toBeUndefined()
  })
})
