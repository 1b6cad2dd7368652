/** Settles as `answer` does, or rejects once `timeout` milliseconds have passed. `subject` begins the error's message. */
export function answerWithin<Value>(
  subject: string,
  timeout: number,
  answer: Value | PromiseLike<Value>,
): Promise<Value> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(
      () => reject(new Error(`${subject} gave no answer within ${timeout} ms`)),
      timeout,
    )
    Promise.resolve(answer)
      .finally(() => clearTimeout(timer))
      .then(resolve, reject)
  })
}
